#include "estimate.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace dca {
namespace {

constexpr int kSteps = 48, kBearings = 16;
constexpr double kLobe = 2.4;        // ω τ at J₀'s first zero
constexpr double kFloor = 0.5;       // a user's likeness to its own distant past can be this high
constexpr double kPastTheFloor = 4;  // on ω², where a reading is only a lower bound
constexpr double kScatter = 0.6;     // of a reading, as a share of the unlikeness
constexpr double kMemory = 0.9;
constexpr double kMostPast = 30;  // times a new reading's weight

double Square(double value) { return value * value; }

double SignalShare(double snr_db) {
  return std::isnan(snr_db) ? 1 : 1 / (1 + std::pow(10, -snr_db / 10));
}

// The squared correlation, less the 1 / M that any two rows have by chance.
double Likeness(const Pilot& first, const Pilot& second) {
  std::complex<double> inner = 0;
  double first_energy = 0, second_energy = 0;
  for (std::size_t m = 0; m < first.row.size(); ++m) {
    inner += std::conj(first.row[m]) * second.row[m];
    first_energy += std::norm(first.row[m]);
    second_energy += std::norm(second.row[m]);
  }
  const double chance = 1.0 / first.row.size();
  return (std::norm(inner) / (first_energy * second_energy) - chance) / (1 - chance);
}

// Inverts J₀(x)² over its first lobe, and returns x².
double AngleSquared(double alike) {
  static const auto likeness = [] {
    std::array<double, kSteps + 1> table{};
    for (int step = 0; step <= kSteps; ++step) {
      for (int n = 0; n < kBearings; ++n) {
        table[step] += std::cos(kLobe * step / kSteps * std::sin(M_PI * n / kBearings)) / kBearings;
      }
      table[step] = Square(table[step]);
    }
    return table;
  }();
  if (alike >= 1) return 2 * (1 - alike);
  for (int step = 1; step <= kSteps; ++step) {
    if (alike < likeness[step]) continue;
    const double part = (alike - likeness[step]) / (likeness[step - 1] - likeness[step]);
    return Square(kLobe / kSteps) * (part * Square(step - 1) + (1 - part) * Square(step));
  }
  return Square(kLobe);
}

}  // namespace

void Estimate::Record(Pilot pilot) {
  if (pilot.at < last_.at) return;
  if (pilot.at > last_.at && pilot.row.size() > 1) {
    Read(Likeness(last_, pilot), SignalShare(pilot.snr_db) * SignalShare(last_.snr_db),
         pilot.at - last_.at);
  }
  last_ = std::move(pilot);
}

double Estimate::radians() const { return std::sqrt(std::max(square_, 0.0)); }

void Estimate::Read(double alike, double signal_share, double interval) {
  alike /= signal_share;
  double reading = AngleSquared(alike) / Square(interval);
  if (alike < kFloor) {
    reading *= kPastTheFloor;
    if (reading < square_ && weight_ > 0) return;
  }
  const double noise = (1 / signal_share - 1 + 1e-6) / Square(interval);
  const double weight = 1 / Square(kScatter * (2 * noise + std::max(square_, 0.0)));
  // A slow user's readings are sharp, and must not drown the news that it has sped up.
  weight_ = kMemory * std::min(weight_, kMostPast * weight) + weight;
  square_ += (reading - square_) * weight / weight_;
}

}  // namespace dca
