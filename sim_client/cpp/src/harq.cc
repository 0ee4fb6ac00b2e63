#include "harq.h"

#include <algorithm>

namespace dca {
namespace {

constexpr int kTransmissions = 4;
constexpr double kUpDb = 0.1, kDownDb = 0.9;  // they balance at 10% errors
constexpr double kMostOffsetDb = 10, kMostCutDb = 30;
constexpr int kNacksBeforeCut = 4, kDropsBeforeProbing = 8;
// In a row. Fewer are lost feedback, which says nothing of the downlink.
constexpr int kSilencesForANack = 3;

template <typename Blocks>
auto Find(Blocks& blocks, int process) {
  return std::find_if(blocks.begin(), blocks.end(),
                      [process](const Block& block) { return block.process == process; });
}

}  // namespace

void Block::Fail() {
  has_failed = true;
  is_dropped |= transmissions == kTransmissions;
}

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

bool Harq::TakesNewData(std::int64_t now, int probe_interval, Processes held) const {
  const bool is_probed = drops_in_a_row >= kDropsBeforeProbing;
  if (is_probed && (!blocks.empty() || now - last_new_at < probe_interval)) return false;
  return FreeProcess(held).has_value();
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

std::optional<int> Harq::FreeProcess(Processes held) const {
  for (int process = 0; process < kProcesses; ++process) {
    if (!held[process] && Find(blocks, process) == blocks.end()) return process;
  }
  return std::nullopt;
}

void Harq::Hear(int process, bool ack, std::optional<std::int64_t> slot, bool is_exact) {
  silences_in_a_row = 0;
  const auto block = Find(blocks, process);
  if (block == blocks.end()) return;
  const std::int64_t sent_at = slot.value_or(block->sent_at);
  if (sent_at < block->first_sent_at || sent_at > block->sent_at) return;
  if (sent_at == block->first_sent_at) Teach(*block, ack);
  if (ack) {
    blocks.erase(block);
    drops_in_a_row = 0;
  } else if (sent_at == block->sent_at || !is_exact) {
    block->Fail();
  }
}

void Harq::Teach(Block& block, bool ack) {
  if (block.has_taught) return;
  block.has_taught = true;
  ack ? loop.Acknowledged(block.may_raise) : loop.Failed(block.may_lower);
}

void Harq::TimeOut(Block& block) {
  block.Fail();
  ++silences_in_a_row;
  if (block.transmissions == 1 && silences_in_a_row >= kSilencesForANack) Teach(block, false);
}

std::vector<Block> Harq::Expire(std::int64_t unheard_before, std::int64_t unsent_before) {
  std::vector<Block> dropped;
  for (Block& block : blocks) {
    if (!block.has_failed && block.sent_at < unheard_before) TimeOut(block);
    if (block.is_dropped || (block.has_failed && block.sent_at < unsent_before)) {
      dropped.push_back(block);
    }
  }
  for (const Block& block : dropped) blocks.erase(Find(blocks, block.process));
  drops_in_a_row += dropped.size();
  return dropped;
}

void AwaitedFeedback::Add(std::uint32_t user_id, int process, std::int64_t slot) {
  sent_.emplace(user_id, Sent{process, slot});
}

std::optional<std::int64_t> AwaitedFeedback::Answer(std::uint32_t user_id, int process,
                                                    std::optional<std::int64_t> slot) {
  is_numbered_ = slot && is_numbered_.value_or(true);
  for (auto [each, end] = sent_.equal_range(user_id); each != end; ++each) {
    const Sent sent = each->second;
    if (sent.process == process && slot.value_or(sent.slot) == sent.slot) {
      sent_.erase(each);
      return sent.slot;
    }
  }
  return slot;
}

Processes AwaitedFeedback::Held(std::uint32_t user_id) const {
  Processes held;
  if (is_numbered_.value_or(false)) return held;
  for (auto [each, end] = sent_.equal_range(user_id); each != end; ++each) {
    held.set(each->second.process);
  }
  return held;
}

void AwaitedFeedback::Expire(std::int64_t sent_before) {
  for (auto each = sent_.begin(); each != sent_.end();) {
    each = each->second.slot < sent_before ? sent_.erase(each) : std::next(each);
  }
}

}  // namespace dca
