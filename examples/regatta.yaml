# The mutators. A dinghy sails laps, and two people want a film of it.
# The club wants a whole lap, and will use one stock shot or put up with one wrong clip.
# The sailor wants two turns at the buoy, at least one of them in close-up.
name: regatta
world:
  start: harbour
  transitions:
    harbour: {harbour: 1/4, line: 3/4}
    line: {line: 20%, upwind: 80%}
    upwind: {upwind: 0.5, far buoy: 0.4, near buoy: 0.1}
    far buoy: {downwind: 1}
    near buoy: {downwind: 1}
    downwind: {downwind: 0.5, line: 0.3, harbour: 0.2}
  events:
    line: [gun]
    far buoy: [turn]
    near buoy: [turn, close turn]
    downwind: [spinnaker]
sensors:
  horn:
    - {when: line, emits: blast}
    - {emits: silence}
stories:
  lap: gun turn spinnaker gun
recipients:
  club: within_edits(lap, 2, insert=2, delete=1, substitute=2)
  sailor: good_shots(turn turn, turn, "close turn", 1)
