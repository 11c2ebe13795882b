"""The trainer of a surface that receives the pilots through RF chains."""
