"""The controller's and a UE's side of the protocol, as state machines that do no I/O."""
