"""The black-box suite for controllers and UEs, over real sockets."""
