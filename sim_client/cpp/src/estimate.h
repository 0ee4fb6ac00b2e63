// A user's last channel estimate, and the Doppler shift that successive ones show.
//
// Estimates τ apart have a squared correlation of J₀(ω τ)², less their noise. Each pair gives a
// reading of ω², and readings are averaged by how much they can tell.
#pragma once

#include <complex>
#include <vector>

namespace dca {

struct Pilot {
  std::vector<std::complex<double>> row;
  double at, snr_db;
};

class Estimate {
 public:
  // `guess` is ω, in radians a slot.
  Estimate(Pilot first, double guess) : last_(std::move(first)), square_(guess * guess) {}

  // One older than the last is dropped.
  void Record(Pilot pilot);

  // For a clock that is set after the pilot came.
  void Shift(double slots) { last_.at += slots; }

  const Pilot& last() const { return last_; }
  double radians() const;

 private:
  void Read(double alike, double signal_share, double interval);

  Pilot last_;
  double square_, weight_ = 0;
};

}  // namespace dca
