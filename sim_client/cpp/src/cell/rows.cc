#include "rows.h"

#include <algorithm>

namespace dca::cell {
namespace {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the contract's floats are little-endian");

constexpr std::size_t kEntryBytes = sizeof(Entries::value_type);

template <typename Ids, typename... Columns>
void DropRows(std::uint32_t ue, Ids* ids, Columns*... columns) {
  for (int row = ids->size(); row-- > 0;) {
    if (ids->Get(row) != ue) continue;
    ids->erase(ids->begin() + row);
    (columns->erase(columns->begin() + row), ...);
  }
}

template <typename Messages, typename Predicate>
void DropIf(Messages* messages, Predicate is_dropped) {
  messages->erase(std::remove_if(messages->begin(), messages->end(), is_dropped), messages->end());
}

std::size_t PrecoderEntries(const v1::Pdsch& pdsch, int row, const v1::CellConfig& config) {
  return Subbands(pdsch.prbs(row), config) * config.antennas() * pdsch.layers(row);
}

}  // namespace

std::vector<FeedbackRow> RowsOf(const v1::HarqFeedback& harq) {
  int count = std::min({harq.ue_size(), harq.process_size(), harq.result_size()});
  if (harq.slot_size()) count = std::min(count, harq.slot_size());
  std::vector<FeedbackRow> rows;
  for (int row = 0; row < count; ++row) {
    rows.push_back({harq.ue(row), harq.process(row), harq.result(row), std::nullopt});
    if (harq.slot_size()) rows.back().slot = harq.slot(row);
  }
  return rows;
}

void AddRow(v1::HarqFeedback* harq, std::uint32_t ue, std::uint32_t process, v1::HarqResult result,
            std::uint64_t slot) {
  harq->add_ue(ue);
  harq->add_process(process);
  harq->add_result(result);
  harq->add_slot(slot);
}

void DropNews(std::uint32_t ue, v1::SlotReport* report) {
  DropIf(report->mutable_ues(), [&](const v1::UeConfig& each) { return each.id() == ue; });
  DropIf(report->mutable_csi(), [&](const v1::Csi& each) { return each.ue() == ue; });
  DropIf(report->mutable_srs(), [&](const v1::Srs& each) { return each.ue() == ue; });
  v1::HarqFeedback* harq = report->mutable_harq();
  DropRows(ue, harq->mutable_ue(), harq->mutable_process(), harq->mutable_result(),
           harq->mutable_slot());
  v1::Buffers* buffers = report->mutable_buffers();
  DropRows(ue, buffers->mutable_ue(), buffers->mutable_flow(), buffers->mutable_bits(),
           buffers->mutable_waited_ms());
}

void AppendBytes(const Entries& entries, std::string* bytes) {
  bytes->append(reinterpret_cast<const char*>(entries.data()), entries.size() * kEntryBytes);
}

Entries EntriesOf(const std::string& bytes) {
  Entries entries(bytes.size() / kEntryBytes);
  bytes.copy(reinterpret_cast<char*>(entries.data()), entries.size() * kEntryBytes);
  return entries;
}

bool FitsTogether(const v1::Pdsch& p, const v1::CellConfig& config) {
  for (const int size :
       {p.process_size(), p.transmission_size(), p.first_prb_size(), p.prbs_size(), p.layers_size(),
        p.mcs_size(), p.tbs_bits_size(), p.dmrs_ports_size(), p.cdm_groups_size(),
        p.dmrs_length_size(), p.dmrs_symbols_size(), p.sinr_db_size()}) {
    if (size != p.ue_size()) return false;
  }
  std::size_t entries = 0;
  for (int row = 0; row < p.ue_size(); ++row) {
    const bool is_in_band = std::uint64_t{p.first_prb(row)} + p.prbs(row) <= config.prbs();
    const std::uint32_t processes = config.has_harq_processes() ? config.harq_processes() : 16;
    if (!is_in_band || p.process(row) >= processes || p.layers(row) > config.antennas())
      return false;
    entries += PrecoderEntries(p, row, config);
  }
  return entries * kEntryBytes == p.precoders().size();
}

void Unpack(const v1::CellConfig& config, CellSchedule* schedule) {
  const v1::SlotSchedule& message = schedule->message;
  const v1::Pdsch& p = message.pdsch();
  const char* bytes = p.precoders().data();
  for (int n = 0; n < p.ue_size(); ++n) {
    Entries precoder(PrecoderEntries(p, n, config));
    std::copy_n(bytes, precoder.size() * kEntryBytes, reinterpret_cast<char*>(precoder.data()));
    bytes += precoder.size() * kEntryBytes;
    schedule->grants.push_back({p.ue(n), p.process(n), p.transmission(n), p.first_prb(n), p.prbs(n),
                                p.layers(n), p.mcs(n), p.tbs_bits(n), p.dmrs_ports(n),
                                p.cdm_groups(n), p.dmrs_length(n), p.dmrs_symbols(n), p.sinr_db(n),
                                std::move(precoder)});
  }
  for (const FeedbackRow& row : RowsOf(message.abandoned())) {
    schedule->abandoned.push_back({row.ue, row.process, row.slot.value_or(0)});
  }
  schedule->sound.assign(message.sound().begin(), message.sound().end());
}

}  // namespace dca::cell
