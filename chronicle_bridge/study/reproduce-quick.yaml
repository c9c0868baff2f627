# The paper's own experiments, with short budgets and few online episodes: chronicle-bridge reproduce --quick
format_version: 1
beside_paper: true
solvers: [despot, pointbased, qmdp, greedy]
episodes: 500
online_episodes: 20
time: 2
step_time: 0.005
problems:
  - {file: oulu, observe: full, solvers: [exact, greedy], episodes: 1000}
  - {file: oulu, observe: [guard, hidden], episodes: 1000}
  - {file: wedding, observe: full, solvers: [exact, greedy]}
  - {file: wedding, observe: [smoke, hidden]}
  - {file: wedding-exclusive, observe: full, solvers: [exact, greedy]}
  - {file: wedding-exclusive, observe: [smoke, anysmoke, mic, "anysmoke,mic", hidden]}
