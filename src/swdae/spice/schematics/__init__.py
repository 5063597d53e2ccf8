"""Turn an LTspice schematic into the lines of its netlist."""
