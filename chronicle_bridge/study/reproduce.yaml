# The paper's case studies, with its numbers of episodes: chronicle-bridge reproduce
format_version: 1
beside_paper: true
solvers: [despot, sarsop, pointbased, pomcp, qmdp, greedy]
episodes: 500
problems:
  - {file: oulu, observe: full, solvers: exact, episodes: 1000}
  - {file: oulu, observe: [full, guard, hidden], episodes: 1000}
  - {file: wedding, observe: full, solvers: exact}
  - {file: wedding, observe: [full, smoke, hidden]}
  - {file: wedding-exclusive, observe: full, solvers: exact}
  - {file: wedding-exclusive, observe: [full, smoke, anysmoke, mic, "anysmoke,mic", hidden]}
