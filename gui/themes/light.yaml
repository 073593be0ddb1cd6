page: "#F2F4F7"
card: "#FFFFFF"
rail: "#E7EBF0"
line: "#D5DBE3"
text: "#18212C"
muted: "#586474"
accent: "#0067A3"
on_accent: "#FFFFFF"
good: "#00704F"
warning: "#8A5700"
danger: "#C0261B"
simulated: "#7A45A8"
# After Okabe and Ito, so that colour-blind users can tell them apart.
curves: ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F"]
