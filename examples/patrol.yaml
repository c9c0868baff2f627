# Two camera carts follow the tourist in Oulu. Each sight can be filmed from one place only,
# and driving costs as much as the distance, on top of 1 for each step.
name: patrol
world:
  start: s0
  transitions:
    s0: {s1: 1}
    s1: {s1: 0.25, s2: 0.25, s3: 0.25, s8: 0.25}
    s2: {s1: 0.25, s2: 0.25, s3: 0.5}
    s3: {s1: 0.25, s3: 0.25, s4: 0.5}
    s4: {s3: 0.25, s4: 0.25, s5: 0.5}
    s5: {s4: 0.25, s5: 0.25, s6: 0.2, s7: 0.3}
    s6: {s5: 0.25, s6: 0.25, s8: 0.5}
    s7: {s5: 0.25, s7: 0.25, s8: 0.5}
    s8: {s0: 0.25, s6: 0.2, s7: 0.3, s8: 0.25}
  events:
    s2: [h]
    s3: [k]
    s6: [t]
    s7: [c]
sensors:
  guard:
    - {when: s1, emits: seen}
    - {emits: quiet}
robots:
  red: &cart
    start: depot
    sees: {depot: [], park: [h], market: [k], museum: [t], cathedral: [c]}
    distances:
      depot: {park: 1, market: 1, museum: 2.5, cathedral: 2}
      park: {market: 0.5, museum: 3, cathedral: 2.5}
      market: {museum: 2.5, cathedral: 2}
      museum: {cathedral: 1}
  blue: *cart
story: supersequence(k) & supersequence(h) & supersequence(c | t)
