// Lets DESPOT choose one action at a time for a caller that keeps the belief.
// The line protocol and the file of tables are described in README.md, beside this file.

#include <despot/core/builtin_policy.h>
#include <despot/core/node.h>
#include <despot/solver/despot.h>
#include <despot/util/seeds.h>

#include <chrono>
#include <cmath>
#include <cstdio>
#include <iostream>
#include <map>
#include <random>
#include <sstream>
#include <unistd.h>

#include "table_model.h"

namespace chronicle {
namespace {

constexpr int kProtocol = 1;
constexpr double kTie = 1e-9;

using Clock = std::chrono::steady_clock;
using Settings = std::map<std::string, std::string>;
using Belief = std::vector<std::pair<int, double>>;

// The table's bound at once, or after a rollout of one of DESPOT's default policies.
despot::ScenarioLowerBound* LowerBound(const Model& model, const std::string& rollout) {
  auto* table = new TableLowerBound(model);
  if (rollout == "none") return table;
  if (rollout == "majority") return new despot::MajorityActionPolicy(&model, model, table);
  if (rollout == "mode") return new despot::ModeStatePolicy(&model, model, model, table);
  if (rollout == "random") return new despot::RandomPolicy(&model, table);
  throw std::runtime_error("unknown rollout: " + rollout);
}

// DESPOT's own trials, backups and choice of action, under a wall-clock budget or a number of trials.
class Search : public despot::DESPOT {
 public:
  Search(const Model& model, const std::string& rollout, double seconds, int trials)
      : DESPOT(&model, LowerBound(model, rollout), new TableUpperBound(model)),
        tables_(model),
        seconds_(seconds),
        trials_(trials) {}

  int Plan(const Belief& belief, unsigned seed) {
    started_ = Clock::now();
    const int action = Grow(belief, seed);
    overhead_ += (std::min(2.0, Elapsed() / searched_) - overhead_) / 8;
    return action;
  }

 private:
  double Elapsed() const { return std::chrono::duration<double>(Clock::now() - started_).count(); }

  int Grow(const Belief& belief, unsigned seed) {
    std::mt19937 generator(seed);
    despot::Seeds::root_seed(generator());
    despot::Random::RANDOM = despot::Random(static_cast<unsigned>(generator()));
    Particles particles = Scenarios(belief, generator() / 4294967296.0);
    despot::RandomStreams streams(particles.size(), despot::Globals::config.search_depth);

    despot::VNode root(particles);
    InitBounds(&root, lower_bound_, upper_bound_, streams, history_);
    for (int done = 1;; ++done) {
      Backup(Trial(&root, streams, lower_bound_, upper_bound_, model_, history_));
      searched_ = Elapsed();
      const bool spent = trials_ ? done >= trials_ : searched_ * overhead_ * (done + 1) / done >= seconds_;
      if (spent || Gap(&root) <= kTie * std::abs(root.lower_bound())) break;
    }
    const int action = BreakTie(root, OptimalAction(&root));
    root.Free(*model_);
    return action;
  }

  // Systematic draws, and one more for any state that they miss and that alone shows an action to be ruinous.
  Particles Scenarios(const Belief& belief, double offset) const {
    const int wanted = despot::Globals::config.num_scenarios;
    double total = 0, reached = offset;
    for (const auto& entry : belief) total += entry.second;
    Particles particles;
    std::vector<char> ruined(tables_.NumActions());
    for (const auto& entry : belief) {
      const double share = entry.second / total, before = std::floor(reached);
      const int count = static_cast<int>(std::floor(reached += share * wanted) - before);
      for (int copy = 0; copy < count; ++copy) particles.push_back(tables_.Allocate(entry.first, 1.0 / wanted));
      const bool warns = tables_.MarkRuinous(entry.first, ruined);
      if (!count && (warns || particles.empty())) particles.push_back(tables_.Allocate(entry.first, share));
    }
    for (size_t index = 0; index < particles.size(); ++index) particles[index]->scenario_id = index;
    return particles;
  }

  // Where the lower bounds differ only by rounding, the upper bound decides.
  static int BreakTie(despot::VNode& root, despot::ValuedAction best) {
    for (despot::QNode* rival : root.children()) {
      const bool tied = rival->lower_bound() >= best.value - kTie * std::abs(best.value);
      if (tied && rival->upper_bound() > root.Child(best.action)->upper_bound()) best.action = rival->edge();
    }
    return best.action;
  }

  const Model& tables_;
  const double seconds_;
  const int trials_;
  Clock::time_point started_;
  double searched_ = 0;
  double overhead_ = 1;  // a move's whole time, with the freeing of its tree, over its time of search
};

Settings ReadSettings(int count, char** arguments) {
  Settings settings;
  for (int index = 1; index < count; ++index) {
    const std::string argument = arguments[index];
    const size_t equals = argument.find('=');
    settings[argument.substr(0, equals)] = argument.substr(equals + 1);
  }
  for (const char* name : {"tables", "discount", "particles", "depth", "pruning", "rollout", "seconds", "trials"}) {
    if (!settings.count(name)) throw std::runtime_error(std::string("missing setting: ") + name + "=VALUE");
  }
  return settings;
}

std::string Answer(const std::string& line, const Model& model, Search& search) {
  std::istringstream words(line);
  std::string command;
  unsigned seed;
  int count;
  if (!(words >> command >> seed >> count) || command != "plan") return "error expected: plan SEED COUNT ...";
  Belief belief;
  for (int index = 0; index < count; ++index) {
    int state;
    double weight;
    if (!(words >> state >> weight) || state < 0 || state >= model.NumStates() || weight <= 0) {
      return "error expected a state and its weight";
    }
    belief.emplace_back(state, weight);
  }
  if (belief.empty()) return "error the belief is empty";
  return "action " + std::to_string(search.Plan(belief, seed));
}

void Serve(Settings settings) {
  // The library prints to standard output, so the protocol gets a descriptor of its own.
  FILE* answers = fdopen(dup(STDOUT_FILENO), "w");
  dup2(STDERR_FILENO, STDOUT_FILENO);

  despot::Config& config = despot::Globals::config;
  config.discount = std::stod(settings["discount"]);
  config.num_scenarios = std::stoi(settings["particles"]);
  config.search_depth = config.max_policy_sim_len = std::stoi(settings["depth"]);
  config.pruning_constant = std::stod(settings["pruning"]);

  const Model model(settings["tables"]);
  Search search(model, settings["rollout"], std::stod(settings["seconds"]), std::stoi(settings["trials"]));
  std::cerr << "depth " << config.search_depth << "; loaded " << model.NumStates() << " states at discount "
            << config.discount << std::endl;
  std::fprintf(answers, "ready %d %d %d\n", kProtocol, model.NumStates(), model.NumActions());
  std::fflush(answers);
  for (std::string line; std::getline(std::cin, line);) {
    std::fprintf(answers, "%s\n", Answer(line, model, search).c_str());
    std::fflush(answers);
  }
}

}  // namespace
}  // namespace chronicle

int main(int count, char** arguments) {
  try {
    chronicle::Serve(chronicle::ReadSettings(count, arguments));
  } catch (const std::exception& error) {
    std::cerr << "chronicle-despot: " << error.what() << std::endl;
    return 1;
  }
}
