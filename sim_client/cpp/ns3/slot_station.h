// A base station in 5G NR slots: DDDSU at 30 kHz, with SRS, zero-forcing and HARQ.
#pragma once

#include <ns3/random-variable-stream.h>

#include <list>
#include <map>

#include "dca/client.h"
#include "downlink.h"
#include "three_gpp_fading.h"

struct CarrierSettings {
  int prbs = 52;
  int soundings = 4;  // in each uplink slot
  int max_users = 12;
};

class SlotStation {
 public:
  // Throws std::runtime_error if the service cannot be reached, as does a slot that it refuses.
  SlotStation(Downlink& downlink, int antennas, CarrierSettings carrier,
              dca::ClientOptions options);

  // Runs one slot, and schedules the next.
  void StartSlot();

  std::uint64_t decisions() const { return decisions_; }
  std::uint64_t fallbacks() const { return client_.fallbacks(); }
  double bler() const { return first_failures_ / first_tries_; }

 private:
  struct Block {
    int process;
    double payload_bits, missing_bits;  // it is decoded when no information is missing
  };
  struct Link {
    User& user;
    ThreeGppFading fading;
    std::vector<Row> estimates{};  // by subband
    std::list<Block> undelivered{};

    double QueuedBits() const;
  };

  double SubbandHz(int subband) const;
  void Sound(std::uint32_t id);
  void Send(const std::vector<dca::Transmission>& group, int symbols);
  void Receive(const dca::Transmission& sent, double information_bits);
  void Decide(int symbols, int soundings);

  const Downlink& downlink_;
  CarrierSettings carrier_;
  dca::Client client_;
  dca::SlotTracker tracker_;
  ns3::Ptr<ns3::NormalRandomVariable> noise_;
  std::vector<Link> links_;
  std::vector<std::uint32_t> to_sound_;
  std::uint64_t now_ = 0, decisions_ = 0;
  double first_tries_ = 0, first_failures_ = 0;
};
