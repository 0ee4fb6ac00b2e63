// `lena_core CASE ADDRESS` checks the part of the 5G-LENA bridge that needs no header of the
// stack's.
#include <cmath>
#include <iostream>
#include <sstream>

#include "core/cell.h"
#include "core/srs.h"

#define EXPECT(condition) \
  if (!(condition)) throw std::logic_error("line " + std::to_string(__LINE__) + ": " #condition)

namespace {

using namespace dca::lena;

std::string address;

LogicalChannel Channel(int id, int five_qi, int priority, std::uint32_t new_bytes) {
  return {std::uint8_t(id), five_qi, priority, 0, 0, 0, new_bytes, 0};
}

void FillsByPriority() {
  std::vector channels{Channel(4, 9, 90, 9000), Channel(5, 1, 20, 100), Channel(1, 9, 99, 1)};
  channels[0].status_bytes = 8;
  SortByPriority(channels);
  std::vector<std::pair<int, int>> filled;
  for (const auto [channel, bytes] : Fill(channels, 1000)) filled.push_back({channel, bytes});
  EXPECT((filled == decltype(filled){{1, 7}, {5, 104}, {4, 12}, {4, 865}}));
  EXPECT(channels[2].new_bytes == 9000 - 861 && !WantedBits(channels[0]) &&
         !WantedBits(channels[1]));
}

void FillsAnyBlockLegally() {
  std::mt19937 random(1);
  for (int round = 0; round < 20000; ++round) {
    const auto some = [&] { return std::uint32_t(random() % (1 << random() % 15)); };
    std::vector channels{Channel(3, 9, 1, some()), Channel(4, 9, 2, some())};
    channels[0].status_bytes = some() % 40;
    channels[1].retransmit_bytes = some();
    const std::uint32_t status_bytes = channels[0].status_bytes;
    const std::uint32_t wanted_bytes = (WantedBits(channels[0]) + WantedBits(channels[1])) / 8;
    const std::uint32_t tb_bytes = round % 2 ? wanted_bytes : 8 * some();
    std::uint32_t used_bytes = 0;
    for (const auto [channel, bytes] : Fill(channels, tb_bytes)) {
      EXPECT(7 <= bytes && bytes < 32768);
      EXPECT(used_bytes || channel != 3 || bytes >= status_bytes);
      used_bytes += bytes + 3;
    }
    EXPECT(used_bytes <= tb_bytes);
    EXPECT(tb_bytes < wanted_bytes || !(WantedBits(channels[0]) + WantedBits(channels[1])));
  }
  std::vector bulk{Channel(3, 9, 1, 1'000'000)};
  EXPECT(Fill(bulk, 100'000).size() == 4);
}

void GivesFlowsTheirPromises() {
  LogicalChannel voice = Channel(4, 1, 20, 0);
  voice.guaranteed_bps = 64e3;
  EXPECT(FlowOf(voice, 2).delay_budget_ms() == 98 && FlowOf(voice, 2).guaranteed_bps() == 64e3);
  EXPECT(FlowOf(Channel(4, 85, 21, 0), 20).delay_budget_ms() == 1);
  for (const LogicalChannel& each :
       {Channel(4, 9, 90, 0), Channel(1, 1, 20, 0), Channel(4, 200, 1, 0)}) {
    EXPECT(!FlowOf(each, 2).has_delay_budget_ms() && FlowOf(each, 2).id() == each.id);
  }
}

void SoundsWithinTheLinkBudget() {
  const auto snr_db = [](double loss_db, int next_prbs_sign) {
    Uplink uplink{52, 2, 32, {}, 23, 5, 30e3};
    for (int n = 0; n < 52 * 64; ++n) {
      uplink.channel.push_back(std::pow(10, -loss_db / 20) * (n / 64 % 2 ? next_prbs_sign : 1));
    }
    std::mt19937 random(1);
    const dca::v1::Srs srs = Estimate(uplink, random);
    EXPECT(srs.channel().size() == 26 * 64 * 8 && srs.prbs_per_sample() == 2);
    const auto* entries = reinterpret_cast<const std::complex<float>*>(srs.channel().data());
    double noise = 0;
    for (int n = 1; n < 26 * 64; ++n)
      noise += std::norm(entries[n] - entries[n - 1]) / (2 * 26 * 64);
    EXPECT(0.9 < noise && noise < 1.1);
    return srs.snr_db();
  };
  // 23 dBm over 2 ports and 26 samples is 5.8, and the noise is -174 + 44.8 + 5 + 2.
  EXPECT(std::abs(snr_db(120, 1) - 8.0) < 0.3);
  EXPECT(std::abs(snr_db(60, 1) - 30) < 0.1);
  EXPECT(snr_db(120, -1) < -10);  // it cannot follow a channel that turns within a sample
  EXPECT((TurningSlots("DL|DL|S|UL|F|DL|UL|") == std::vector<bool>{0, 0, 1, 0, 1, 1, 0}));
  EXPECT((TurningSlots("DL|DL|") == std::vector<bool>{0, 0}));
}

Settings Usual() {
  Settings settings;
  settings.options.address = address;
  settings.options.timeout = std::chrono::seconds(120);
  settings.options.config.set_antennas(4);
  settings.options.config.set_prbs(24);
  settings.options.config.set_max_transmissions(4);
  settings.pattern = "DL|DL|DL|S|UL|";
  settings.tb_bytes = [](int mcs, int rank, int prbs) { return (mcs + 1) * rank * prbs / 4; };
  return settings;
}

struct Gnb {
  Settings settings = Usual();
  std::vector<Ue> ues{{7, 1, 0, {Channel(3, 9, 90, 500)}}};
  std::ostringstream log{};
  Cell cell{settings, log};
  std::uint64_t slot = 0;

  Slot Next() { return cell.Schedule(slot++, {13}, ues); }
};

void RetransmitsInTheStacksTerms() {
  Gnb gnb;
  gnb.ues[0].channels[0].new_bytes = 30;
  std::vector<Dci> sent;
  while (gnb.slot < 200) {
    for (const Dci& dci : gnb.Next().dcis) {
      if (sent.empty() || dci.grant.process == sent[0].grant.process) sent.push_back(dci);
      gnb.cell.RecordFeedback(7, dci.grant.process, false);
      gnb.ues[0].channels[0].new_bytes = 0;
    }
  }
  EXPECT(sent.size() == 4);
  for (std::uint32_t n = 0; n < 4; ++n) {
    const dca::CellGrant& grant = sent[n].grant;
    const auto bytes_at = [&](int mcs) {
      return gnb.settings.tb_bytes(mcs, grant.layers, 13 * grant.prbs);
    };
    EXPECT(sent[n].rv == (n % 2 ? 3 : n) && sent[n].tb_bytes == sent[0].tb_bytes);
    EXPECT(sent[n].opportunities.empty() == (n > 0));
    EXPECT(grant.mcs <= 27 &&
           sent[n].tb_bytes <= std::min(bytes_at(grant.mcs), grant.tbs_bits / 8));
    EXPECT(n == 0 || bytes_at(grant.mcs - 1) < sent[n].tb_bytes);
  }
}

void TakesBackAnEmptyBlock() {
  Gnb gnb;
  while (gnb.slot < 300) {
    for (const Dci& dci : gnb.Next().dcis) EXPECT(dci.grant.transmission == 1);
  }
  EXPECT(gnb.ues[0].channels[0].new_bytes == 0);
}

void KeepsBeamsApartAndPaysForTheSrs() {
  Settings settings = Usual();
  settings.srs_ports = 17;
  settings.srs_period_slots = 10;
  Gnb gnb{settings, {}};
  for (std::uint16_t rnti : {1, 2, 3})
    gnb.ues.push_back({rnti, 1, rnti == 3, {Channel(3, 9, 90, 1e9)}});
  std::map<int, int> grants;
  std::size_t soundings = 0;
  while (gnb.slot < 90) {
    if (gnb.slot == 60) gnb.ues.erase(gnb.ues.begin());
    const bool is_occasion = gnb.slot % 10 == 3;
    const Slot slot = gnb.Next();
    EXPECT(slot.symbols == (is_occasion ? 11 : 13) && (is_occasion || slot.sound.empty()));
    soundings += slot.sound.size();
    for (const Dci& dci : slot.dcis) {
      EXPECT(dci.grant.ue != 3 || slot.dcis.size() == 1);
      EXPECT(dci.grant.ue != 1 || gnb.slot <= 60);
      gnb.cell.RecordFeedback(dci.grant.ue, dci.grant.process, true);
      ++grants[dci.grant.ue];
    }
  }
  EXPECT(grants[1] > 5 && grants[2] > 5 && grants[3] == 20 + 15 && soundings >= 9);
}

void GivesATrickleFewSlotsOfItsOwn() {
  Gnb gnb{Usual(), {{1, 1, 0, {Channel(3, 9, 90, 1e9)}}, {2, 1, 1, {Channel(3, 9, 90, 0)}}}};
  int trickles = 0;
  while (gnb.slot < 90) {
    gnb.ues[1].channels[0].new_bytes += 5;
    for (const Dci& dci : gnb.Next().dcis) {
      gnb.cell.RecordFeedback(dci.grant.ue, dci.grant.process, true);
      trickles += dci.grant.ue == 2;
    }
  }
  EXPECT(9 <= trickles && trickles <= 12);
}

void DatesTheOldestByte() {
  Settings settings = Usual();
  std::vector<float> waited_ms;
  settings.options.on_schedule = [&](int, const auto& report, const auto&) {
    waited_ms.push_back(report.buffers().waited_ms(0));
  };
  Gnb gnb{settings};
  gnb.ues[0].channels[0].waited_ms = 3;
  for (const std::uint64_t slot : {10, 11, 12}) {
    if (slot == 12) gnb.ues[0].channels[0] = Channel(3, 9, 90, 70);
    gnb.cell.Schedule(slot, {}, gnb.ues);
  }
  EXPECT((waited_ms == std::vector<float>{5, 6, 2}));  // with a lead of two slots of 1 ms
}

std::string ErrorOf(const Settings& settings) {
  try {
    Gnb{settings}.Next();
  } catch (const std::runtime_error& error) {
    return error.what();
  }
  return "";
}

void NamesWhatCannotWork() {
  Settings settings = Usual();
  settings.options.config.set_numerology(4);
  EXPECT(ErrorOf(settings).find("numerology is 4") != std::string::npos);
  settings.options.address = "local:/no/such/socket";
  settings.options.timeout = std::chrono::milliseconds(1);
  EXPECT(ErrorOf(settings).find("no scheduler answers at local:/no/such") != std::string::npos);
}

// The test kills the server when told, and then answers.
void OutlivesItsServer() {
  Settings settings = Usual();
  settings.options.timeout = std::chrono::seconds(3);
  Gnb gnb{settings, {{7, 1, 0, {Channel(3, 9, 90, 1e9)}}}};
  gnb.Next();
  std::cout << "kill it" << std::endl;
  std::cin.get();
  while (gnb.slot < 50) {
    const Slot slot = gnb.Next();
    EXPECT(slot.dcis.size() == 1 && slot.dcis[0].rv == 3);
    gnb.cell.RecordFeedback(7, slot.dcis[0].grant.process, gnb.slot % 3);
  }
  const std::string log = gnb.log.str();
  EXPECT(log.find("does not answer") != std::string::npos && log.find('\n') == log.size() - 1);
}

}  // namespace

int main(int, char** argv) {
#define CASE(name) \
  {                \
    #name, name    \
  }
  const std::map<std::string, void (*)()> cases = {CASE(FillsByPriority),
                                                   CASE(FillsAnyBlockLegally),
                                                   CASE(GivesFlowsTheirPromises),
                                                   CASE(SoundsWithinTheLinkBudget),
                                                   CASE(RetransmitsInTheStacksTerms),
                                                   CASE(TakesBackAnEmptyBlock),
                                                   CASE(KeepsBeamsApartAndPaysForTheSrs),
                                                   CASE(GivesATrickleFewSlotsOfItsOwn),
                                                   CASE(DatesTheOldestByte),
                                                   CASE(NamesWhatCannotWork),
                                                   CASE(OutlivesItsServer)};
  address = argv[2];
  cases.at(argv[1])();
  std::cout << "passed\n";
}
