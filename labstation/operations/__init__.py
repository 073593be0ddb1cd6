"""What a user can ask for. Each module wires the lower packages together for one request."""
