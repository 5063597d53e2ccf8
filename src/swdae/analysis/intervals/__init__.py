"""The paper's interval analysis: partitions, local gains and the accuracy that they need."""
