"""Driving the firmware: the frame loop, and the server that runs it on real sockets."""
