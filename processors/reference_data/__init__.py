"""What every market may look up: notices, references, determinations, exclusions and gaps."""
