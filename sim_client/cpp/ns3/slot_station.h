// A base station in 5G NR slots: DDDSU at 30 kHz, with SRS and HARQ, decided two slots ahead.
#pragma once

#include <ns3/random-variable-stream.h>

#include <list>

#include "dca/cell_client.h"
#include "downlink.h"
#include "three_gpp_fading.h"

struct CarrierSettings {
  int prbs = 52;
  int soundings = 4;  // in each uplink slot
  int max_users = 12;
};

class SlotStation {
 public:
  SlotStation(Downlink& downlink, int antennas, CarrierSettings carrier, dca::CellOptions options);

  // Runs one slot, and schedules the next. Throws std::runtime_error if the service cannot be
  // reached, or refuses the slot.
  void StartSlot();

  std::uint64_t decisions() const { return decisions_; }
  std::uint64_t fallbacks() const { return client_.fallbacks(); }
  double bler() const { return first_failures_ / first_tries_; }

 private:
  struct Block {
    std::uint32_t process;
    double payload_bits, missing_bits;  // it is decoded when no information is missing
  };
  struct Link {
    User& user;
    ThreeGppFading fading;
    std::list<Block> undelivered{};
    double reported_bits = 0;

    double QueuedBits() const;
  };

  double OffsetHz(double prb) const;
  void Report(std::uint64_t slot);
  void Sound(std::uint32_t id);
  void Send(const dca::CellSchedule& schedule);
  double Sinr(const dca::CellGrant& grant, const dca::CellSchedule& schedule,
              std::uint32_t prb) const;
  void Receive(const dca::CellGrant& grant, double information_bits);

  const Downlink& downlink_;
  CarrierSettings carrier_;
  dca::CellClient client_;
  ns3::Ptr<ns3::NormalRandomVariable> noise_;
  std::vector<Link> links_;
  std::uint64_t now_ = 0, decisions_ = 0;  // the second, of slots with a PDSCH
  double first_tries_ = 0, first_failures_ = 0;
};
