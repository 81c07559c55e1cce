"""The live service: bars from Kafka, forecasts to Kafka, exactly once. docs/operations.md describes it."""
