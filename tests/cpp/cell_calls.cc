// `cell_calls ADDRESS TIMEOUT_US FALLBACK` makes a call of CellClient for each line that it reads.
// For each it prints a line of JSON: what came back, and what the replicas answered meanwhile.
#include <iostream>
#include <sstream>

#include "dca/cell_client.h"
#include "json.h"

namespace {

using namespace dca;

std::string Json(const grpc::Status& status) {
  v1::Error error;
  error.set_code(status.error_code());
  error.set_message(status.error_message());
  return ::Json(error);
}

template <typename Values, typename Show>
std::string Listed(const Values& values, Show show) {
  std::string shown;
  for (const auto& value : values) shown += "," + show(value);
  return "[" + shown.erase(0, 1) + "]";
}

std::string Listed(const std::vector<std::uint64_t>& numbers) {
  return Listed(numbers, [](std::uint64_t number) { return std::to_string(number); });
}

std::string Json(const CellGrant& g) {
  const std::vector<std::uint64_t> row{g.ue,         g.process,    g.transmission, g.first_prb,
                                       g.prbs,       g.layers,     g.mcs,          g.tbs_bits,
                                       g.dmrs_ports, g.cdm_groups, g.dmrs_length,  g.dmrs_symbols};
  v1::Csi precoder;
  precoder.set_precoder(g.precoder.data(), g.precoder.size() * sizeof g.precoder[0]);
  return "[" + Listed(row) + "," + std::to_string(g.sinr_db) + "," + ::Json(precoder) + "]";
}

std::string Json(const CellSchedule& schedule) {
  const auto block = [](const AbandonedBlock& b) { return Listed({b.ue, b.process, b.slot}); };
  const auto grant = [](const CellGrant& each) { return Json(each); };
  const auto refusal = [](const RefusedReport& each) {
    return "[" + ::Json(each.report) + "," + Json(each.status) + "]";
  };
  return R"({"status":)" + Json(schedule.status) + R"(,"is_fallback":)" +
         std::to_string(schedule.is_fallback) + R"(,"slot":)" + std::to_string(schedule.slot) +
         R"(,"abandoned":)" + Listed(schedule.abandoned, block) + R"(,"grants":)" +
         Listed(schedule.grants, grant) + R"(,"sound":)" +
         Listed({schedule.sound.begin(), schedule.sound.end()}) + R"(,"refused":)" +
         Listed(schedule.refused, refusal) + R"(,"message":)" + ::Json(schedule.message) + "}";
}

Entries Taken(std::string* bytes) {
  Entries entries(bytes->size() / sizeof(Entries::value_type));
  bytes->copy(reinterpret_cast<char*>(entries.data()), bytes->size());
  bytes->clear();
  return entries;
}

// Gives the report's news through the methods that a host would call.
void Record(v1::SlotReport news, CellClient& cell) {
  if (news.has_config()) cell.Configure(news.config());
  for (const std::uint32_t ue : news.released()) cell.ReleaseUe(ue);
  for (const v1::UeConfig& settings : news.ues()) cell.AddUe(settings);
  const v1::HarqFeedback& harq = news.harq();
  for (int n = 0; n < harq.ue_size(); ++n) {
    cell.RecordFeedback(harq.ue(n), harq.process(n), harq.result(n), harq.slot(n));
  }
  const v1::Buffers& buffers = news.buffers();
  for (int n = 0; n < buffers.ue_size(); ++n) {
    cell.RecordBuffer(buffers.ue(n), buffers.bits(n), buffers.flow(n), buffers.waited_ms(n));
  }
  for (v1::Csi& csi : *news.mutable_csi()) {
    const Entries precoder = Taken(csi.mutable_precoder());
    cell.RecordCsi(csi, precoder);
  }
  for (v1::Srs& srs : *news.mutable_srs()) {
    const Entries channel = Taken(srs.mutable_channel());
    cell.RecordSrs(srs, channel);
  }
}

SlotRoom RoomOf(const v1::SlotReport& report) {
  const v1::Downlink& downlink = report.downlink();
  SlotRoom room{downlink.symbols(), report.srs_ports()};
  if (downlink.has_first_symbol()) room.first_symbol = downlink.first_symbol();
  if (downlink.has_max_grants()) room.max_grants = downlink.max_grants();
  room.reserved_prbs.assign(downlink.reserved_prbs().begin(), downlink.reserved_prbs().end());
  room.unavailable.assign(downlink.unavailable().begin(), downlink.unavailable().end());
  room.explain = report.explain();
  return room;
}

std::string Call(std::istream& words, CellClient& cell) {
  std::string name;
  words >> name;
  if (name == "record") Record(Parsed<v1::SlotReport>(words), cell);
  if (name == "submit_report") cell.SubmitReport(Parsed<v1::SlotReport>(words));
  if (name == "step") return Json(cell.Step(Parsed<v1::SlotReport>(words)));
  if (name == "close") cell.Close();
  if (name == "submit" || name == "schedule") {
    const auto ending = Parsed<v1::SlotReport>(words);
    if (name == "schedule") return Json(cell.Schedule(ending.slot(), RoomOf(ending)));
    cell.Submit(ending.slot(), RoomOf(ending));
  }
  if (std::int64_t wait_us; name == "collect") {
    return Json(words >> wait_us ? cell.Collect(std::chrono::microseconds(wait_us))
                                 : cell.Collect());
  }
  if (int five_qi; name == "five_qi" && words >> five_qi) {
    if (const auto flow = FiveQiFlow(five_qi, 1)) return ::Json(*flow);
  }
  return "null";
}

}  // namespace

int main(int, char** argv) {
  std::string heard;
  CellOptions options;
  options.address = argv[1];
  options.timeout = std::chrono::microseconds(std::stoll(argv[2]));
  options.fallback = std::stoi(argv[3]);
  options.on_schedule = [&](int stream, const v1::SlotReport& sent,
                            const v1::SlotSchedule& answer) {
    heard += ",[" + std::to_string(stream) + "," + ::Json(sent) + "," + ::Json(answer) + "]";
  };
  CellClient cell(options);
  for (std::string line; std::getline(std::cin, line); heard.clear()) {
    std::istringstream words(line);
    const std::string result = Call(words, cell);
    std::cout << "[" << result << "," << cell.in_flight() << "," << cell.fallbacks() << ",["
              << heard.erase(0, 1) << "]]" << std::endl;
  }
}
