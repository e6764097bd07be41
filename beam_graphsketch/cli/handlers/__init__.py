"""The work behind each command. These modules import Beam, so they are loaded late."""
