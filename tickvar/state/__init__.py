"""The one format of saved state, for files and for Kafka's changelog topics. docs/state.md describes it."""
