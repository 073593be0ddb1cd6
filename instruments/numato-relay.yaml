# Assume that a relay stays as it is when the PC dies.
description: A valve on a Numato USB relay board
driver: numato
link: {baud: 19200}
