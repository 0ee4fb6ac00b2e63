// A base station whose downlink queues are drained by the service's frames.
#pragma once

#include "dca/client.h"
#include "downlink.h"
#include "fading_link.h"

struct RadioSettings {
  int antennas = 16;
  // The carrier is this many coherence bandwidths, which fade alike and follow one decision.
  int bands = 64;
  // The share of a user's coherence length that is reported, since CSI decays before it expires.
  double coherence_scale = 0.5;
  // How long a user may go unserved before it counts as much as the longest queue. 0: for ever.
  double delay_target_ms = 10;
};

class FrameStation {
 public:
  // Throws std::runtime_error if the service cannot be reached, as does a frame that it refuses.
  FrameStation(Downlink& downlink, RadioSettings radio, dca::ClientOptions options);

  // Runs one frame, and schedules the next.
  void StartFrame();

  std::uint64_t frames() const { return frames_; }
  std::uint64_t fallbacks() const { return client_.fallbacks(); }

 private:
  struct Link {
    User& user;
    Fading fading;
    double wavelengths = 0;  // moved so far
    double wavelengths_per_use = 0;
    double snr = 0;
    double served_rate = 0;
  };

  dca::v1::Users Report();
  dca::v1::Channel GenieChannel() const;
  std::vector<double> Carry(const dca::v1::Decision& decision) const;
  void EndFrame(dca::v1::Decision decision, std::vector<double> bits);

  const Downlink& downlink_;
  RadioSettings radio_;
  dca::Client client_;
  std::vector<Link> links_;
  bool needs_channel_ = false;
  std::uint64_t frames_ = 0;
};
