"""The HTTP gateway. It validates, stores and serves; it computes nothing."""
