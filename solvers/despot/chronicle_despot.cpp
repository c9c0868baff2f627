// Lets DESPOT choose one action at a time for a caller that keeps the belief.
// The line protocol is described in README.md, beside this file.

#include <despot/core/builtin_upper_bounds.h>
#include <despot/core/node.h>
#include <despot/pomdpx/pomdpx.h>
#include <despot/solver/despot.h>
#include <despot/util/seeds.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <fstream>
#include <iostream>
#include <map>
#include <random>
#include <sstream>
#include <stdexcept>
#include <string>
#include <unistd.h>
#include <vector>

namespace {

constexpr int kProtocol = 1;

// A distribution over numbers. A draw is rescaled to [0, 1), so that it can be used again.
class Choices {
 public:
  void Add(int value, double chance) {
    if (chance <= 0) return;
    values_.push_back(value);
    ends_.push_back(chance + (ends_.empty() ? 0 : ends_.back()));
  }

  bool Empty() const { return values_.empty(); }
  double Total() const { return Empty() ? 0 : ends_.back(); }

  int Draw(double& uniform) const {
    if (values_.size() == 1) return values_[0];
    const double point = uniform * ends_.back();
    size_t place = 0;
    for (size_t count = ends_.size(); count > 1;) {  // a binary search with no branch to mispredict
      const size_t half = count / 2;
      place += ends_[place + half - 1] <= point ? half : 0;
      count -= half;
    }
    const double start = place ? ends_[place - 1] : 0;
    uniform = ends_[place] > start ? (point - start) / (ends_[place] - start) : 0;
    return values_[place];
  }

 private:
  std::vector<int> values_;
  std::vector<double> ends_;
};

// The model as DESPOT's loader read it, with its steps copied into tables.
// The loader's own Step is many times slower, and has no answer for a draw of exactly 1.
class Model : public despot::POMDPX {
 public:
  explicit Model(const std::string& path) : POMDPX(path), actions_(NumActions()) {
    if (NumStates() > (1 << 15) || parser()->ComputeState(0).size() != 1) {
      throw std::runtime_error("the model must have one state variable, with at most 32768 values");
    }
    const int observations = static_cast<int>(parser()->NumObservations());
    for (int state = 0; state < NumStates(); ++state) {
      terminal_.push_back(parser()->IsTerminalState({state}));
      for (int action = 0; action < actions_; ++action) {
        Row row;
        row.reward = POMDPX::Reward(state, action);
        for (const despot::State& next : TransitionProbability(state, action)) {
          row.moves.Add(next.state_id, next.weight);
        }
        if (row.moves.Total() < 1 - 1e-6) {
          throw std::runtime_error("DESPOT's loader cut a row of transitions short: the model is too large");
        }
        for (int observation = 0; observation < observations; ++observation) {
          row.observations.Add(observation, ObsProb(observation, *GetState(state), action));
        }
        if (row.observations.Empty()) throw std::runtime_error("a state has no observation");
        rows_.push_back(row);
      }
    }
  }

  using POMDPX::Step;
  bool Step(despot::State& state, double uniform, despot::ACT_TYPE action, double& reward,
            despot::OBS_TYPE& observation) const override {
    const Row& row = rows_[state.state_id * actions_ + action];
    reward = row.reward;
    state.state_id = row.moves.Draw(uniform);
    observation = rows_[state.state_id * actions_ + action].observations.Draw(uniform);
    return terminal_[state.state_id];
  }

  // A particle is just its state's number, which spares a vector for each.
  int GetIndex(const despot::State* state) const override { return state->state_id; }

  int GetAction(const despot::State& state) const override { return policy()[state.state_id].action; }

  despot::State* Allocate(int state, double weight) const override {
    despot::State* particle = pool_.Allocate();
    particle->state_id = state;
    particle->weight = weight;
    return particle;
  }

  despot::State* Copy(const despot::State* original) const override {
    despot::State* particle = Allocate(original->state_id, original->weight);
    particle->scenario_id = original->scenario_id;
    return particle;
  }

  void Free(despot::State* particle) const override { pool_.Free(particle); }

 private:
  struct Row {
    Choices moves, observations;  // from this state, and on entering it
    double reward;
  };

  const int actions_;
  std::vector<Row> rows_;
  std::vector<char> terminal_;
  mutable despot::MemoryPool<despot::State> pool_;
};

// DESPOT's own trials, backups and choice of action, under a wall-clock budget or a number of trials.
class Search : public despot::DESPOT {
 public:
  Search(const Model& model, const std::string& lower, const std::string& upper, double seconds, int trials)
      : DESPOT(&model, model.CreateScenarioLowerBound(lower), model.CreateScenarioUpperBound(upper)),
        seconds_(seconds),
        trials_(trials) {}

  int Plan(const Choices& belief, unsigned seed) {
    const auto started = std::chrono::steady_clock::now();
    const despot::Config& config = despot::Globals::config;
    std::mt19937 generator(seed);
    despot::Seeds::root_seed(generator());
    despot::Random::RANDOM = despot::Random(static_cast<unsigned>(generator()));

    std::vector<despot::State*> particles;
    const double offset = generator() / 4294967296.0;
    for (int index = 0; index < config.num_scenarios; ++index) {
      double uniform = (index + offset) / config.num_scenarios;
      particles.push_back(model_->Allocate(belief.Draw(uniform), 1.0 / config.num_scenarios));
      particles.back()->scenario_id = index;
    }
    despot::RandomStreams streams(config.num_scenarios, config.search_depth);
    lower_bound_->Init(streams);
    upper_bound_->Init(streams);

    despot::VNode root(particles);
    InitBounds(&root, lower_bound_, upper_bound_, streams, history_);
    for (int done = 1;; ++done) {
      Backup(Trial(&root, streams, lower_bound_, upper_bound_, model_, history_));
      const std::chrono::duration<double> used = std::chrono::steady_clock::now() - started;
      const bool spent = trials_ ? done >= trials_ : used.count() * (done + 1) / done >= seconds_;
      if (spent || root.upper_bound() - root.lower_bound() <= 1e-6) break;
    }
    const int action = OptimalAction(&root).action;
    root.Free(*model_);
    return action;
  }

 private:
  const double seconds_;
  const int trials_;
};

std::map<std::string, std::string> ReadSettings(int count, char** arguments) {
  std::map<std::string, std::string> settings;
  for (int index = 2; index < count; ++index) {
    const std::string argument = arguments[index];
    const size_t equals = argument.find('=');
    settings[argument.substr(0, equals)] = argument.substr(equals + 1);
  }
  for (const char* name : {"particles", "depth", "pruning", "lower", "upper", "seconds", "trials"}) {
    if (!settings.count(name)) throw std::runtime_error(std::string("missing setting: ") + name);
  }
  return settings;
}

std::string Answer(const std::string& line, const Model& model, Search& search) {
  std::istringstream words(line);
  std::string command;
  unsigned seed;
  int count;
  if (!(words >> command >> seed >> count) || command != "plan") return "error expected: plan SEED COUNT ...";
  Choices belief;
  for (int index = 0; index < count; ++index) {
    int state;
    double weight;
    if (!(words >> state >> weight) || state < 0 || state >= model.NumStates() || weight < 0) {
      return "error expected a state and its weight";
    }
    belief.Add(state, weight);
  }
  if (belief.Empty()) return "error the belief is empty";
  return "action " + std::to_string(search.Plan(belief, seed));
}

void Serve(int count, char** arguments) {
  if (count < 2 || !std::ifstream(arguments[1])) {
    throw std::runtime_error("usage: chronicle-despot MODEL.pomdpx NAME=VALUE...");
  }
  // The library prints to standard output, so the protocol gets a descriptor of its own.
  FILE* answers = fdopen(dup(STDOUT_FILENO), "w");
  dup2(STDERR_FILENO, STDOUT_FILENO);

  auto settings = ReadSettings(count, arguments);
  despot::Config& config = despot::Globals::config;
  config.noise = 0;
  config.num_scenarios = std::stoi(settings["particles"]);
  config.search_depth = config.max_policy_sim_len = std::stoi(settings["depth"]);
  config.pruning_constant = std::stod(settings["pruning"]);

  Model model(arguments[1]);
  Search search(model, settings["lower"], settings["upper"], std::stod(settings["seconds"]),
                std::stoi(settings["trials"]));
  std::cerr << "loaded " << model.NumStates() << " states at discount " << config.discount << std::endl;
  std::fprintf(answers, "ready %d %d %d\n", kProtocol, model.NumStates(), model.NumActions());
  std::fflush(answers);
  for (std::string line; std::getline(std::cin, line);) {
    std::fprintf(answers, "%s\n", Answer(line, model, search).c_str());
    std::fflush(answers);
  }
}

}  // namespace

int main(int count, char** arguments) {
  try {
    Serve(count, arguments);
  } catch (const std::exception& error) {
    std::cerr << "chronicle-despot: " << error.what() << std::endl;
    return 1;
  }
}
