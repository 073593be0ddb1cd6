description: ESPEC chambers with a P300 or SCP-220 controller, and the SH and PR series
driver: espec
# A P300 is often set to 19200. On an addressed line, give `unit` in the station file.
link: {baud: 9600}
after_query: 0.2 s
after_setting: 0.5 s
