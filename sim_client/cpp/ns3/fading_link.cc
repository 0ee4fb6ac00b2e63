#include "fading_link.h"

#include <ns3/random-variable-stream.h>

#include <cmath>

namespace {

constexpr int kPaths = 16;

std::complex<double> Inner(const Row& first, const Row& second) {
  std::complex<double> total = 0;
  for (std::size_t m = 0; m < first.size(); ++m) total += first[m] * std::conj(second[m]);
  return total;
}

// Beam n is orthogonal to every estimate but the n-th. Gauss-Jordan elimination does that.
std::vector<Row> ZeroForcingBeams(const std::vector<Row>& estimates) {
  std::vector<Row> beams = estimates;
  for (std::size_t n = 0; n < beams.size(); ++n) {
    const std::complex<double> pivot = Inner(beams[n], estimates[n]);
    for (std::size_t other = 0; other < beams.size(); ++other) {
      if (other == n) continue;
      const std::complex<double> leak = Inner(beams[other], estimates[n]) / pivot;
      for (std::size_t m = 0; m < beams[n].size(); ++m) beams[other][m] -= leak * beams[n][m];
    }
  }
  return beams;
}

}  // namespace

Fading::Fading(int antennas) {
  const auto uniform = ns3::CreateObject<ns3::UniformRandomVariable>();
  const auto normal = ns3::CreateObject<ns3::NormalRandomVariable>();
  for (int path = 0; path < kPaths; ++path) {
    const double angle = M_PI * (path + uniform->GetValue()) / kPaths;
    radians_per_wavelength_.push_back(2 * M_PI * std::cos(angle));
    Row& gains = paths_.emplace_back();
    for (int m = 0; m < antennas; ++m) {
      gains.push_back({normal->GetValue(0, 0.5 / kPaths), normal->GetValue(0, 0.5 / kPaths)});
    }
  }
}

Row Fading::At(double wavelengths_moved) const {
  Row row(paths_[0].size());
  for (int path = 0; path < kPaths; ++path) {
    const auto turn = std::polar(1.0, radians_per_wavelength_[path] * wavelengths_moved);
    for (std::size_t m = 0; m < row.size(); ++m) row[m] += turn * paths_[path][m];
  }
  return row;
}

std::vector<double> ReceivedSinr(const std::vector<Row>& estimates, const std::vector<Row>& rows,
                                 const std::vector<double>& snr) {
  const std::size_t size = rows.size();
  if (estimates.empty()) return {snr[0] * Inner(rows[0], rows[0]).real() / rows[0].size()};
  const std::vector<Row> beams = ZeroForcingBeams(estimates);
  std::vector<double> signal(size), interference(size);
  for (std::size_t beam = 0; beam < size; ++beam) {
    const double scale = 1 / (size * Inner(beams[beam], beams[beam]).real());
    for (std::size_t n = 0; n < size; ++n) {
      (n == beam ? signal : interference)[n] += scale * std::norm(Inner(rows[n], beams[beam]));
    }
  }
  for (std::size_t n = 0; n < size; ++n) signal[n] /= 1 / snr[n] + interference[n];
  return signal;
}
