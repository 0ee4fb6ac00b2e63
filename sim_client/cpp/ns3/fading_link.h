// Rayleigh fading that changes as users move, and zero-forcing on estimates that age.
#pragma once

#include <complex>
#include <vector>

using Row = std::vector<std::complex<double>>;

// One user's channel, by Clarke's model: a sum of paths from all around it.
class Fading {
 public:
  explicit Fading(int antennas);
  Row At(double wavelengths_moved) const;

 private:
  std::vector<double> radians_per_wavelength_;
  std::vector<Row> paths_;
};

// Each user's SINR when beams of equal power are made for `estimates` and arrive through `rows`.
// A single user with no estimate gets space-time coding.
std::vector<double> ReceivedSinr(const std::vector<Row>& estimates, const std::vector<Row>& rows,
                                 const std::vector<double>& snr);
