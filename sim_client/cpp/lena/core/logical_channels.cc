#include "logical_channels.h"

#include <algorithm>
#include <utility>

#include "dca/cell_client.h"

namespace dca::lena {
namespace {

constexpr std::uint32_t kSubheaderBytes = 3, kRlcHeaderBytes = 4, kCrcBytes = 4;
constexpr std::uint32_t kLeastPduBytes = 7;     // that RLC AM makes
constexpr std::uint32_t kMostPduBytes = 32767;  // that the stack's MAC subheader can count
constexpr int kFirstDataChannel = 3;            // after the signalling bearers
// The default bearers' budget only bounds a backlog. As a deadline, it would let small bursts wait.
constexpr double kBestEffortBudgetMs = 300;

bool IsSignalling(const LogicalChannel& channel) { return channel.id < kFirstDataChannel; }

}  // namespace

void SortByPriority(std::vector<LogicalChannel>& channels) {
  const auto place = [](const LogicalChannel& each) {
    return std::pair(IsSignalling(each) ? -1 : each.priority, each.id);
  };
  std::sort(channels.begin(), channels.end(),
            [&](const LogicalChannel& a, const LogicalChannel& b) { return place(a) < place(b); });
}

v1::Flow FlowOf(const LogicalChannel& channel, double core_delay_ms) {
  v1::Flow flow;
  flow.set_id(channel.id);
  if (IsSignalling(channel)) return flow;
  if (channel.guaranteed_bps > 0) flow.set_guaranteed_bps(channel.guaranteed_bps);
  const double budget_ms = FiveQiFlow(channel.five_qi).value_or(v1::Flow()).delay_budget_ms();
  if (0 < budget_ms && budget_ms < kBestEffortBudgetMs) {
    flow.set_delay_budget_ms(std::max(budget_ms - core_delay_ms, 1.0));
  }
  return flow;
}

std::uint64_t WantedBits(const LogicalChannel& channel) {
  std::uint64_t bytes = 0;
  for (const std::uint64_t queue :
       {channel.status_bytes, channel.retransmit_bytes, channel.new_bytes}) {
    if (queue)
      bytes += std::max<std::uint64_t>(queue + kRlcHeaderBytes, kLeastPduBytes) + kSubheaderBytes;
  }
  // The stack's TB can be smaller than the standard's, by a DMRS in every symbol and by its CRC.
  return bytes ? 8 * (bytes + bytes / 11 + kCrcBytes) : 0;
}

std::vector<Opportunity> Fill(std::vector<LogicalChannel>& channels, std::uint32_t tb_bytes) {
  std::vector<Opportunity> opportunities;
  std::uint32_t free_bytes = tb_bytes;
  const auto serve = [&](std::uint8_t id, std::uint32_t& queue_bytes) {
    while (queue_bytes && free_bytes >= kSubheaderBytes + kLeastPduBytes) {
      const std::uint32_t data_bytes = std::min(queue_bytes, kMostPduBytes - kRlcHeaderBytes);
      const std::uint32_t wanted_bytes = std::max(data_bytes + kRlcHeaderBytes, kLeastPduBytes);
      const std::uint32_t bytes = std::min(wanted_bytes, free_bytes - kSubheaderBytes);
      opportunities.push_back({id, bytes});
      free_bytes -= bytes + kSubheaderBytes;
      queue_bytes -= std::min(queue_bytes, bytes - kRlcHeaderBytes);
    }
  };
  for (LogicalChannel& channel : channels) {
    // RLC sends its status first, and cannot cut it.
    if (channel.status_bytes + kSubheaderBytes > free_bytes) continue;
    serve(channel.id, channel.status_bytes);
    serve(channel.id, channel.retransmit_bytes);
    serve(channel.id, channel.new_bytes);
  }
  if (!opportunities.empty()) {  // RLC's headers may be longer than it has said
    opportunities.back().bytes = std::min(opportunities.back().bytes + free_bytes, kMostPduBytes);
  }
  return opportunities;
}

}  // namespace dca::lena
