// The contract's columns and bytes, as rows and numbers.
#pragma once

#include "dca/cell_client.h"

namespace dca::cell {

struct FeedbackRow {
  std::uint32_t ue, process;
  v1::HarqResult result;
  std::optional<std::uint64_t> slot;
};

// Nobody may have checked the message yet, so a column can have any length.
std::vector<FeedbackRow> RowsOf(const v1::HarqFeedback& harq);

void AddRow(v1::HarqFeedback* harq, std::uint32_t ue, std::uint32_t process, v1::HarqResult result,
            std::uint64_t slot);

// Takes all that is about the UE out of the report.
void DropNews(std::uint32_t ue, v1::SlotReport* report);

void AppendBytes(const Entries& entries, std::string* bytes);
Entries EntriesOf(const std::string& bytes);

// Whether its columns are equally long, its grants within the cell, and its precoders as long as
// they need.
bool FitsTogether(const v1::Pdsch& pdsch, const v1::CellConfig& config);

// Fills the schedule's rows from its message, which fits together.
void Unpack(const v1::CellConfig& config, CellSchedule* schedule);

inline std::uint32_t SubbandPrbs(const v1::CellConfig& config) {
  return config.subband_prbs() ? config.subband_prbs() : 4;
}

inline std::size_t Subbands(std::uint32_t prbs, const v1::CellConfig& config) {
  return (std::size_t{prbs} + SubbandPrbs(config) - 1) / SubbandPrbs(config);
}

}  // namespace dca::cell
