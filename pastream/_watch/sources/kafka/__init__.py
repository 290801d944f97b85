"""Reading a Kafka topic, starting in `reader.py`. These modules need the package confluent-kafka."""
