// A UE's logical channels as the scheduler's flows, and their shares of a transport block.
#pragma once

#include <cstdint>
#include <vector>

#include "dca/v1/cell.pb.h"

namespace dca::lena {

// As RLC last reported it, less what has been granted since.
struct LogicalChannel {
  std::uint8_t id;
  int five_qi, priority;  // the lowest priority is served first
  double guaranteed_bps;
  std::uint32_t status_bytes, retransmit_bytes, new_bytes;
  double waited_ms;  // of the oldest new byte, when RLC reported
};

// RLC makes one PDU of each, of at most this size.
struct Opportunity {
  std::uint8_t channel;
  std::uint32_t bytes;
};

// Signalling first, then by priority.
void SortByPriority(std::vector<LogicalChannel>& channels);

v1::Flow FlowOf(const LogicalChannel& channel, double core_delay_ms);

// What would empty it, with the headers of MAC and RLC.
std::uint64_t WantedBits(const LogicalChannel& channel);

// Fills a TB from the channels in their order, and takes that off them. Empty: nothing fits.
std::vector<Opportunity> Fill(std::vector<LogicalChannel>& channels, std::uint32_t tb_bytes);

}  // namespace dca::lena
