"""The work behind each command. These modules import Beam, so a command imports its own late."""
