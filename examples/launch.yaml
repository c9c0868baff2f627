# Dead ends. The quick film is the countdown and then the lift-off, but a countdown can be scrubbed,
# and a reel that starts with one is then wasted. The sure film is the crew, who always come back.
name: launch
world:
  start: fuelling
  transitions:
    fuelling: {fuelling: 0.5, counting: 0.5}
    counting: {flying: 0.9, hangar: 0.1}
    flying: {hangar: 1}
    hangar: {hangar: 1}
  events:
    counting: [countdown]
    flying: [liftoff]
    hangar: {crew: 0.2}
sensors:
  radio:
    - {when: counting, emits: chatter}
    - {emits: static}
story: countdown liftoff | crew crew
