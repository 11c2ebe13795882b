"""The firmware of the surface. It sees ADC codes and control messages, never the true channel."""
