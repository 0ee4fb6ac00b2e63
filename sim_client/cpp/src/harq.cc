#include "harq.h"

#include <algorithm>

namespace dca {
namespace {

constexpr int kProcesses = 16, kTransmissions = 4;
constexpr double kUpDb = 0.1, kDownDb = 0.9;  // they balance at 10% errors
constexpr double kMostOffsetDb = 10, kMostCutDb = 30;
constexpr int kNacksBeforeCut = 4, kDropsBeforeProbing = 8;

template <typename Blocks>
auto Find(Blocks& blocks, int process) {
  return std::find_if(blocks.begin(), blocks.end(),
                      [process](const Block& block) { return block.process == process; });
}

}  // namespace

void OuterLoop::Acknowledged(bool may_raise) {
  nacks_in_a_row = 0;
  if (snr_cut_db > 0) {
    snr_cut_db = std::max(snr_cut_db - kUpDb, 0.0);
  } else if (may_raise || offset_db < 0) {
    offset_db = std::min(offset_db + kUpDb, kMostOffsetDb);
  }
}

void OuterLoop::Failed(bool may_lower) {
  nacks_in_a_row = std::min(nacks_in_a_row + 1, kNacksBeforeCut);
  if (offset_db > -kMostOffsetDb) {
    offset_db = std::max(offset_db - kDownDb, -kMostOffsetDb);
  } else if (may_lower && (snr_cut_db > 0 || nacks_in_a_row >= kNacksBeforeCut)) {
    snr_cut_db = std::min(snr_cut_db + kDownDb, kMostCutDb);
  }
}

bool Harq::TakesNewData(std::int64_t now, int probe_interval) const {
  if (drops_in_a_row >= kDropsBeforeProbing) {
    return blocks.empty() && now - last_new_at >= probe_interval;
  }
  return blocks.size() < kProcesses;
}

const Block* Harq::OldestFailed() const {
  for (const Block& block : blocks) {
    if (block.has_failed && !block.is_dropped) return &block;
  }
  return nullptr;
}

std::optional<int> Harq::SendAgain(std::int64_t now) {
  const auto block = Find(blocks, reported.value_or(-1));
  reported.reset();
  if (block == blocks.end()) return std::nullopt;
  block->sent_at = now;
  block->has_failed = false;
  ++block->transmissions;
  return block->process;
}

std::optional<int> Harq::FreeProcess() const {
  for (int process = 0; process < kProcesses; ++process) {
    if (Find(blocks, process) == blocks.end()) return process;
  }
  return std::nullopt;
}

void Harq::Hear(int process, bool ack) {
  const auto block = Find(blocks, process);
  if (block == blocks.end()) return;
  if (block->transmissions == 1 && !block->has_failed) {
    ack ? loop.Acknowledged(block->may_raise) : loop.Failed(block->may_lower);
  }
  if (ack) {
    blocks.erase(block);
    drops_in_a_row = 0;
  } else {
    block->has_failed = true;
    block->is_dropped |= block->transmissions == kTransmissions;
  }
}

std::vector<Block> Harq::Expire(std::int64_t unheard_before, std::int64_t unsent_before) {
  std::vector<Block> dropped;
  for (const Block& block : blocks) {
    if (!block.has_failed && block.sent_at < unheard_before) Hear(block.process, false);
    if (block.is_dropped || (block.has_failed && block.sent_at < unsent_before)) {
      dropped.push_back(block);
    }
  }
  for (const Block& block : dropped) blocks.erase(Find(blocks, block.process));
  drops_in_a_row += dropped.size();
  return dropped;
}

}  // namespace dca
