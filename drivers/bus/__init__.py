"""The bus between the processes of `volary agent`: Zenoh, and what is said over it."""
