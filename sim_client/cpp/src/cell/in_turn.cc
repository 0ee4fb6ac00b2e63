#include "in_turn.h"

#include <algorithm>
#include <cmath>

#include "../fallback.h"
#include "../transport_block.h"
#include "rows.h"

namespace dca::cell {
namespace {

constexpr double kWholeAmplitude = 0.9999;  // so that rounding never takes a subband over the power
constexpr double kGoldenTurn = 0.6180339887498949;
constexpr std::uint32_t kMostPrbs = 275, kMostAntennas = 1024;
// TS 38.214, tables 5.2.2.1-2 and -3, from CQI 1 on.
constexpr double kCqiEfficiencies[2][15] = {
    {0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023,
     4.5234, 5.1152, 5.5547},
    {0.1523, 0.3770, 0.8770, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547,
     6.2266, 6.9141, 7.4063}};

struct Run {
  int first_prb, prbs;
};

int Step(const v1::CellConfig& config) { return std::min(SubbandPrbs(config), config.prbs()); }

// The longest first.
std::vector<Run> FreeRuns(const v1::CellConfig& config, const v1::Downlink& downlink) {
  const int step = Step(config), prbs = config.prbs();
  std::set<std::uint32_t> taken;
  for (const std::uint32_t prb : downlink.reserved_prbs()) taken.insert(prb / step);
  std::vector<Run> runs;
  for (int prb = 0; prb < prbs; prb += step) {
    if (taken.count(prb / step)) continue;
    if (runs.empty() || runs.back().first_prb + runs.back().prbs < prb) runs.push_back({prb, 0});
    runs.back().prbs += std::min(step, prbs - prb);
  }
  std::stable_sort(runs.begin(), runs.end(), [](Run a, Run b) { return a.prbs > b.prbs; });
  return runs;
}

int HeardPrbs(const v1::CellConfig& config, const Ue& ue, Run run) {
  const std::uint32_t most_prbs = ue.config.max_prbs();
  if (!most_prbs || most_prbs >= config.prbs()) return run.prbs;
  const int end_prb = most_prbs / Step(config) * Step(config);
  return std::clamp(end_prb - run.first_prb, 0, run.prbs);
}

// There is no OLLA and no second transmission, so a CQI counts as one less.
double Efficiency(const v1::Csi& csi, int table) {
  if (csi.has_cqi()) return kCqiEfficiencies[table - 1][std::clamp(csi.cqi(), 2u, 16u) - 2];
  const bool is_known = csi.has_snr_db() && std::abs(csi.snr_db()) <= 100;
  return EfficiencyAt(is_known ? csi.snr_db() : -10);
}

double Norm(const std::vector<std::complex<double>>& beam) {
  double power = 0;
  for (const std::complex<double>& entry : beam) power += std::norm(entry);
  return std::sqrt(power);
}

// The first reported layer, or else DFT beams that take turns.
Entries Beam(const v1::CellConfig& config, const v1::Csi& csi, const Entries& reported,
             int subband) {
  const std::size_t antennas = config.antennas();
  std::vector<std::complex<double>> beam(antennas);
  for (const std::size_t count : {Subbands(config.prbs(), config), std::size_t{1}}) {
    const std::size_t rank = reported.size() / (count * antennas);
    if (rank * count * antennas != reported.size() || rank < 1 || rank > 4) continue;
    if (csi.rank() && csi.rank() != rank) continue;
    for (std::size_t n = 0; n < antennas; ++n) {
      beam[n] = reported[(subband % count * antennas + n) * rank];
    }
  }
  if (!std::isnormal(Norm(beam))) {
    for (std::size_t n = 0; n < antennas; ++n) {
      beam[n] = std::polar(1.0, 2 * M_PI * kGoldenTurn * subband * n);
    }
  }
  const double scale = kWholeAmplitude / Norm(beam);
  Entries entries;
  for (const std::complex<double>& entry : beam) entries.emplace_back(scale * entry);
  return entries;
}

// Adds the UE's grant if it can have one, and takes its PRBs off the start of a run.
void Grant(const v1::CellConfig& config, const v1::Downlink& downlink, const Ue& ue,
           std::vector<Run>& runs, v1::Pdsch* pdsch) {
  Run& run = *std::max_element(runs.begin(), runs.end(), [&](Run a, Run b) {
    return HeardPrbs(config, ue, a) < HeardPrbs(config, ue, b);
  });
  const std::uint32_t processes = config.harq_processes() ? config.harq_processes() : 16;
  std::uint32_t process = 0;
  while (ue.InFlight(process)) ++process;
  const int first_symbol = downlink.has_first_symbol() ? std::min(downlink.first_symbol(), 2u) : 2;
  const std::bitset<14> dmrs = DmrsSymbols(std::min<int>(first_symbol + downlink.symbols(), 14),
                                           std::min(config.dmrs_additional_position(), 3u));
  const int dmrs_res = dmrs.count() * (config.dmrs_type() == 1 ? 6 : 4);  // of one CDM group
  const int res_per_prb = 12 * downlink.symbols() - dmrs_res - std::min(config.x_overhead(), 168u);
  const std::uint32_t table = ue.config.mcs_table() ? ue.config.mcs_table() : 2;
  const int free_prbs = HeardPrbs(config, ue, run);
  if (process >= processes || !free_prbs || res_per_prb <= 0 || table > 2) return;

  const v1::Csi& csi = ue.csi ? *ue.csi : v1::Csi::default_instance();
  const double efficiency = Efficiency(csi, table);
  const std::uint32_t most_mcs = ue.config.has_max_mcs() ? ue.config.max_mcs() : UINT32_MAX;
  const GrantRoom room{int(table), int(std::min<std::uint32_t>(most_mcs, TopMcs(table))),
                       Step(config), free_prbs, res_per_prb};
  const auto [prbs, mcs, tbs_bits] = FittedGrant(room, efficiency, ue.BufferBits());
  if (!Holds(McsOf(table, mcs), prbs * res_per_prb, tbs_bits)) return;

  pdsch->add_ue(ue.config.id());
  pdsch->add_process(process);
  pdsch->add_transmission(1);
  pdsch->add_first_prb(run.first_prb);
  pdsch->add_prbs(prbs);
  pdsch->add_layers(1);
  pdsch->add_mcs(mcs);
  pdsch->add_tbs_bits(tbs_bits);
  pdsch->add_dmrs_ports(1);
  pdsch->add_cdm_groups(1);
  pdsch->add_dmrs_length(1);
  pdsch->add_dmrs_symbols(dmrs.to_ulong());
  pdsch->add_sinr_db(10 * std::log10(std::exp2(efficiency) - 1));
  const Entries reported = EntriesOf(csi.precoder());
  for (int prb = run.first_prb; prb < run.first_prb + prbs; prb += Step(config)) {
    AppendBytes(Beam(config, csi, reported, prb / Step(config)), pdsch->mutable_precoders());
  }
  run = {run.first_prb + prbs, run.prbs - prbs};
}

bool IsWithin(std::uint32_t value, std::uint32_t least, std::uint32_t most) {
  return least <= value && value <= most;
}

}  // namespace

v1::SlotSchedule InTurn(const Ledger& ledger, const v1::SlotReport& report) {
  v1::SlotSchedule schedule;
  schedule.set_slot(report.slot());
  schedule.set_policy(kFallbackPolicy);
  const v1::Downlink& downlink = report.downlink();
  if (!ledger.config || !IsWithin(downlink.symbols(), 3, 14)) return schedule;
  const v1::CellConfig& config = *ledger.config;
  if (!IsWithin(config.antennas(), 1, kMostAntennas) || !IsWithin(config.prbs(), 1, kMostPrbs)) {
    return schedule;
  }
  const auto& away = downlink.unavailable();
  std::vector<const Ue*> waiting;
  for (const auto& [id, ue] : ledger.ues) {
    if (ue.BufferBits() && !std::count(away.begin(), away.end(), id)) waiting.push_back(&ue);
  }
  std::stable_sort(waiting.begin(), waiting.end(),
                   [](const Ue* a, const Ue* b) { return a->granted_slot < b->granted_slot; });
  const std::int64_t most_grants = downlink.has_max_grants() ? downlink.max_grants() : 16;
  std::vector<Run> runs = FreeRuns(config, downlink);
  for (const Ue* ue : waiting) {
    if (runs.empty() || schedule.pdsch().ue_size() == most_grants) break;
    Grant(config, downlink, *ue, runs, schedule.mutable_pdsch());
  }
  return schedule;
}

}  // namespace dca::cell
