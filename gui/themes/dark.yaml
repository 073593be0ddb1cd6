page: "#12171E"
card: "#1B222C"
rail: "#0C1015"
line: "#303A48"
text: "#E6EBF1"
muted: "#97A3B3"
accent: "#56B4E9"
on_accent: "#0C1015"
good: "#3CCB9B"
warning: "#F0B63F"
danger: "#FF8074"
simulated: "#C5A0EE"
# After Okabe and Ito, so that colour-blind users can tell them apart.
curves: ["#56B4E9", "#F08A3C", "#2FBF94", "#DD8FBA", "#F0E442", "#3D86D6", "#A8A8A8"]
