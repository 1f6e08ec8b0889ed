"""The parts of the pandapower reader, whose entry points are in `pandapower_net`."""
