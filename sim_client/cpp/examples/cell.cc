// A toy gNB that decides two slots ahead: `cell [ADDRESS]`.
#include <algorithm>
#include <iostream>

#include "dca/cell_client.h"

int main(int argc, char** argv) {
  dca::CellOptions options;
  if (argc > 1) options.address = argv[1];
  options.config.set_antennas(4);
  options.config.set_prbs(52);
  options.fallback = true;
  dca::CellClient cell(options);

  std::uint64_t queued_bits[] = {400'000, 400'000, 400'000};
  for (std::uint32_t ue = 0; ue < 3; ++ue) {
    dca::v1::UeConfig settings;
    settings.set_id(ue);
    cell.AddUe(settings);
    dca::v1::Csi csi;
    csi.set_ue(ue);
    csi.set_cqi(9);
    cell.RecordCsi(csi);
    cell.RecordBuffer(ue, queued_bits[ue]);
  }

  for (std::uint64_t slot = 0; slot < 100; ++slot) {
    cell.Submit(slot, {/*symbols=*/13, /*srs_ports=*/1});
    if (cell.in_flight() <= 2) continue;
    const dca::CellSchedule schedule = cell.Collect();
    for (const auto& refused : schedule.refused)
      std::cerr << refused.status.error_message() << '\n';
    for (const dca::CellGrant& grant : schedule.grants) {  // your PDSCH, with grant.precoder
      queued_bits[grant.ue] -= std::min<std::uint64_t>(grant.tbs_bits, queued_bits[grant.ue]);
      cell.RecordFeedback(grant.ue, grant.process, dca::v1::HARQ_RESULT_ACK, schedule.slot);
    }
    for (const std::uint32_t ue : schedule.sound) {  // your SRS: 13 subbands, 4 antennas
      dca::Entries channel(13 * 4);
      for (int subband = 0; subband < 13; ++subband) channel[4 * subband + ue] = 2;
      dca::v1::Srs srs;
      srs.set_ue(ue);
      srs.set_slot(schedule.slot);
      cell.RecordSrs(srs, channel);
    }
  }
  std::cout << queued_bits[0] + queued_bits[1] + queued_bits[2] << " bits left, with "
            << cell.fallbacks() << " fallbacks\n";
}
