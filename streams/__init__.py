"""The sequencer, the calculators and their state, over Kafka or embedded."""
