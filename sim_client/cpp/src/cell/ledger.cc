#include "ledger.h"

#include <algorithm>

#include "rows.h"

namespace dca::cell {
namespace {

constexpr std::uint64_t kUsualTimeoutSlots = 40;
constexpr std::size_t kMostCsiBytes = 1 << 22;  // in an opening

std::uint64_t CappedSum(std::uint64_t a, std::uint64_t b) { return a + std::min(b, ~a); }

template <typename Values, typename Value>
bool Has(const Values& values, Value value) {
  return std::find(values.begin(), values.end(), value) != values.end();
}

template <typename Map>
auto* Find(Map& map, const typename Map::key_type& key) {
  const auto found = map.find(key);
  return found == map.end() ? nullptr : &found->second;
}

}  // namespace

const Block* Ue::InFlight(std::uint32_t process) const {
  const Block* block = Find(blocks, process);
  return block && !block->slots.empty() ? block : nullptr;
}

Block* Ue::InFlight(std::uint32_t process) {
  return const_cast<Block*>(std::as_const(*this).InFlight(process));
}

std::uint64_t Ue::BufferBits() const {
  std::uint64_t bits = 0;
  for (const Buffer& buffer : buffers) bits = CappedSum(bits, buffer.bits);
  return bits;
}

void Ue::Fill(Block& block) {
  std::uint64_t room_bits = block.tbs_bits;
  for (Buffer& buffer : buffers) {
    const std::uint64_t taken_bits = std::min(buffer.bits, room_bits);
    block.payload_bits[buffer.flow] = taken_bits;
    buffer.bits -= taken_bits;
    room_bits -= taken_bits;
  }
}

void Ue::PutBack(Block& block) {
  for (Buffer& buffer : buffers)
    buffer.bits = CappedSum(buffer.bits, block.payload_bits[buffer.flow]);
  block.payload_bits.clear();
}

void Ue::SetBits(std::uint32_t flow, std::uint64_t bits, std::uint64_t before_slot) {
  const auto buffer = std::find_if(buffers.begin(), buffers.end(),
                                   [&](const Buffer& each) { return each.flow == flow; });
  if (buffer == buffers.end()) return;
  for (auto& [process, block] : blocks) {
    if (block.first_slot >= before_slot) PutBack(block);
  }
  buffer->bits = bits;
  for (auto& [process, block] : blocks) {
    if (block.first_slot >= before_slot) Fill(block);
  }
}

const Block* Ledger::InFlight(BlockKey key) const {
  const Ue* ue = Find(ues, key.first);
  return ue ? ue->InFlight(key.second) : nullptr;
}

Block* Ledger::InFlight(BlockKey key) {
  return const_cast<Block*>(std::as_const(*this).InFlight(key));
}

void Ledger::PrepareUndo(const v1::SlotReport& report) {
  if (report.has_config() && !config_before_) config_before_ = config;
  for (const std::uint32_t id : report.released()) ues_before_.erase(id);
  for (const v1::UeConfig& settings : report.ues()) {
    const Ue* ue = Has(report.released(), settings.id()) ? nullptr : Find(ues, settings.id());
    ues_before_.try_emplace(settings.id(), ue ? std::optional(ue->config) : std::nullopt);
  }
}

bool Ledger::Settle(const v1::SlotReport& report, bool is_accepted) {
  bool had_doubt = report.has_config() && config_before_;
  if (had_doubt) {
    if (!is_accepted) config = config_before_;
    config_before_.reset();
  }
  for (const v1::UeConfig& settings : report.ues()) {
    const auto before = ues_before_.extract(settings.id());
    had_doubt |= !before.empty();
    if (before.empty() || is_accepted || !ues.count(settings.id())) continue;
    if (before.mapped()) {
      Configure(*before.mapped());
    } else {
      Orphan(settings.id());
    }
  }
  return had_doubt;
}

void Ledger::Orphan(std::uint32_t id) {
  for (const auto& [process, block] : ues.at(id).blocks) {
    if (!block.slots.empty()) orphans_[{id, process}] = block.slots.back();
  }
  ues.erase(id);
}

bool Ledger::HasGrownUnchecked() const {
  const std::size_t joined = std::count_if(ues_before_.begin(), ues_before_.end(),
                                           [](const auto& each) { return !each.second; });
  return 0 < joined && joined < ues.size();
}

void Ledger::Hear(const v1::SlotReport& report) {
  slot_ = report.slot();
  if (report.has_config()) config = report.config();
  for (const std::uint32_t id : report.released()) {
    ues.erase(id);
    watched_.erase(watched_.lower_bound({id, 0}), watched_.upper_bound({id, UINT32_MAX}));
    orphans_.erase(orphans_.lower_bound({id, 0}), orphans_.upper_bound({id, UINT32_MAX}));
  }
  for (const v1::UeConfig& settings : report.ues()) Configure(settings);
  EndBlocks(report.harq());
  HearBuffers(report);
  for (const v1::Csi& csi : report.csi()) {
    if (Ue* ue = Find(ues, csi.ue())) ue->csi = csi;
  }
}

void Ledger::Configure(const v1::UeConfig& settings) {
  Ue& ue = ues[settings.id()];
  if (settings.antennas() != ue.config.antennas()) ue.csi.reset();
  std::vector<Ue::Buffer> buffers;
  for (const v1::Flow& flow : settings.flows()) buffers.push_back({flow.id(), 0});
  if (buffers.empty()) buffers.push_back({0, 0});
  for (Ue::Buffer& buffer : buffers) {
    for (const Ue::Buffer& old : ue.buffers) {
      if (old.flow == buffer.flow) buffer.bits = old.bits;
    }
  }
  ue.config = settings;
  ue.buffers = std::move(buffers);
}

void Ledger::EndBlocks(const v1::HarqFeedback& harq) {
  for (const auto& [id, process, result, slot] : RowsOf(harq)) {
    Block* block = InFlight({id, process});
    if (!block) continue;
    if (result == v1::HARQ_RESULT_ACK && (!slot || Has(block->slots, *slot))) {
      block->slots.clear();
    } else if (result == v1::HARQ_RESULT_NOT_SENT && (!slot || slot == block->slots.back())) {
      block->slots.pop_back();
      if (block->slots.empty()) Withdraw({id, process});
    } else if (block->is_local && (!slot || slot == block->first_slot)) {
      block->is_lost = true;
    }
  }
}

void Ledger::HearBuffers(const v1::SlotReport& report) {
  const v1::Buffers& buffers = report.buffers();
  const std::uint64_t before_slot = buffers.has_before_slot() ? buffers.before_slot() : slot_;
  int rows = std::min(buffers.ue_size(), buffers.bits_size());
  if (buffers.flow_size()) rows = std::min(rows, buffers.flow_size());
  for (int row = 0; row < rows; ++row) {
    const std::uint32_t flow = buffers.flow_size() ? buffers.flow(row) : 0;
    if (Ue* ue = Find(ues, buffers.ue(row))) ue->SetBits(flow, buffers.bits(row), before_slot);
  }
}

void Ledger::Withdraw(BlockKey key) {
  Ue& ue = ues.at(key.first);
  ue.PutBack(ue.blocks.at(key.second));
  ue.blocks.erase(key.second);
  watched_.erase(key);
}

void Ledger::DateFeedback(v1::HarqFeedback* harq) const {
  if (harq->slot_size()) return;
  for (int row = 0; row < std::min(harq->ue_size(), harq->process_size()); ++row) {
    const Block* block = InFlight({harq->ue(row), harq->process(row)});
    harq->add_slot(block ? block->slots.back() : 0);
  }
}

bool Ledger::Holds(const v1::Pdsch& pdsch) const {
  const int rows = std::min({pdsch.ue_size(), pdsch.process_size(), pdsch.transmission_size()});
  for (int row = 0; row < rows; ++row) {
    const Block* block = InFlight({pdsch.ue(row), pdsch.process(row)});
    if (pdsch.transmission(row) > 1 && (!block || block->is_local)) return false;
  }
  return true;
}

void Ledger::Lose(BlockKey key) {
  Block* block = InFlight(key);
  if (!block || block->is_local) return;
  block->is_lost = true;
  watched_.insert(key);
}

void Ledger::LoseAll() {
  for (const auto& [id, ue] : ues) {
    for (const auto& [process, block] : ue.blocks) Lose({id, process});
  }
}

void Ledger::ForgetCsi() {
  for (auto& [id, ue] : ues) ue.csi.reset();
}

void Ledger::ForgetCell() {
  while (!ues.empty()) Orphan(ues.begin()->first);
  config.reset();
  ues_before_.clear();
}

void Ledger::HandOut(v1::SlotSchedule* schedule, bool is_local) {
  if (config && !schedule->policy().empty() && !is_local) {
    config->mutable_policy()->set_name(
        schedule->policy());  // the next replica's default may differ
  }
  if (!watched_.empty() || !orphans_.empty()) AddLost(schedule);
  handed_back.clear();
  for (const FeedbackRow& row : RowsOf(schedule->abandoned())) {
    if (Block* block = InFlight({row.ue, row.process})) {
      handed_back[{row.ue, row.process}] = block->first_slot;
      block->slots.clear();
    }
  }
  const v1::Pdsch& pdsch = schedule->pdsch();
  for (int row = 0; row < pdsch.ue_size(); ++row) {
    Ue& ue = ues.at(pdsch.ue(row));
    Block& block = ue.blocks[pdsch.process(row)];
    if (pdsch.transmission(row) == 1) {
      block = {pdsch.tbs_bits(row), schedule->slot(), is_local};
      ue.Fill(block);
      if (is_local) watched_.insert({pdsch.ue(row), pdsch.process(row)});
    }
    block.slots.push_back(schedule->slot());
    ue.granted_slot = schedule->slot();
  }
}

// No replica knows a local TB, so one may take its process before its feedback has come.
void Ledger::AddLost(v1::SlotSchedule* schedule) {
  const auto hand_back = [&](BlockKey key, std::uint64_t slot) {
    AddRow(schedule->mutable_abandoned(), key.first, key.second, v1::HARQ_RESULT_DTX, slot);
  };
  for (const auto& [key, slot] : std::exchange(orphans_, {})) hand_back(key, slot);
  const v1::Pdsch& pdsch = schedule->pdsch();
  std::set<BlockKey> taken;
  for (int row = 0; row < pdsch.ue_size(); ++row) taken.insert({pdsch.ue(row), pdsch.process(row)});
  const std::uint64_t given_slots = config ? config->feedback_timeout_slots() : 0;
  const std::uint64_t timeout_slots = given_slots ? given_slots : kUsualTimeoutSlots;
  for (const BlockKey& key : std::exchange(watched_, {})) {
    const Block* block = InFlight(key);
    if (!block) continue;
    const bool is_overdue = CappedSum(block->first_slot, timeout_slots) < schedule->slot();
    if (block->is_lost || taken.count(key) || is_overdue) {
      hand_back(key, block->slots.back());
    } else {
      watched_.insert(key);
    }
  }
}

// The buffers count the TBs in flight too, whose data is about to come back.
v1::SlotReport Ledger::Opening() const {
  v1::SlotReport opening;
  opening.set_slot(slot_);
  *opening.mutable_config() = *config;
  std::size_t csi_bytes = 0;
  for (const auto& [id, ue] : ues) {
    *opening.add_ues() = ue.config;
    for (auto [flow, bits] : ue.buffers) {
      for (const auto& [process, block] : ue.blocks) {
        const std::uint64_t* payload_bits = Find(block.payload_bits, flow);
        if (payload_bits && !block.slots.empty()) bits = CappedSum(bits, *payload_bits);
      }
      opening.mutable_buffers()->add_ue(id);
      opening.mutable_buffers()->add_flow(flow);
      opening.mutable_buffers()->add_bits(bits);
    }
    if (ue.csi && (csi_bytes += ue.csi->ByteSizeLong()) < kMostCsiBytes)
      *opening.add_csi() = *ue.csi;
  }
  return opening;
}

}  // namespace dca::cell
