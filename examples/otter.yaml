# Chance events and noisy sensors. An otter does not always perform, and neither sensor is sure of it.
# Try --observe hydrophone, --observe trail and --observe hydrophone,trail.
name: otter
world:
  start: holt
  transitions:
    holt: {holt: 0.6, bank: 0.4}
    bank: {holt: 0.2, bank: 0.4, river: 0.4}
    river: {bank: 0.3, river: 0.7}
  events:
    holt: {yawn: 0.3}
    bank: {slide: 0.4, yawn: 0.1}
    river: {catch: 0.25}
sensors:
  hydrophone:
    - {when: river, emits: {splash: 0.8, still: 0.2}}
    - {emits: {splash: 0.1, still: 0.9}}
  trail:
    - {when: bank, emits: {tripped: 0.7, idle: 0.3}}
    - {emits: idle}
story: supersequence(slide catch) & supersequence(yawn)
