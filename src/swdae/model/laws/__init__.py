"""What is not linear in a system: static laws that feed some of its signals back into further inputs."""
