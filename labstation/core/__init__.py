"""What every other package needs: samples, units, clocks, errors and the reading of users' files."""
