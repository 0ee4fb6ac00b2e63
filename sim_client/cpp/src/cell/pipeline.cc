#include "pipeline.h"

#include <algorithm>
#include <thread>

#include "../grpc_stream.h"
#include "../local_stream.h"
#include "rows.h"

namespace dca::cell {
namespace {

using namespace std::chrono_literals;
using grpc::StatusCode;

constexpr char kRun[] = "/dca.v1.CellService/Run";
constexpr Clock::duration kLeastPatience = 50ms;
constexpr int kMostDoublings = 6;
constexpr int kMostGivenUp = 100;  // slots with no answer, after which the least patience is enough
constexpr Clock::duration kLongestAbsence =
    10ms;  // of the host, that counts as the replica's silence

grpc::Status NoCells() { return {StatusCode::UNIMPLEMENTED, "this server has no CellService"}; }

}  // namespace

Pipeline::Pipeline(const CellOptions& options, Ledger& ledger)
    : options_(options), ledger_(ledger), replicas_(options.address) {}

void Pipeline::Add(v1::SlotReport report) {
  awaited.push_back(std::make_shared<Flight>(Flight{std::move(report)}));
  if (stream_) {
    unsent_.push_back(awaited.back());
  } else if (Clock::now() >= replicas_.retry_at) {
    Open();
  }
  Send();
}

bool Pipeline::Wait(Clock::duration wait) {
  const Flight& flight = *awaited.front();
  const Clock::time_point now = Clock::now(), until = now + wait;
  if (stream_) error = TooLate();
  looked_at_ = std::max(looked_at_, now - kLongestAbsence);
  while (!flight.answer || !ledger_.Holds(flight.answer->pdsch())) {
    if (flight.answer) Close();  // the replica had not yet heard what was not sent
    if (!stream_) {
      if (replicas_.retry_at > until) return false;
      std::this_thread::sleep_until(replicas_.retry_at);
      Open();
    }
    bool has_answer = false;
    const grpc::Status failure = Listen(until, &has_answer);
    if (failure.ok() && !has_answer) return false;
    if (failure.ok()) continue;
    Close();
    error = failure;
    replicas_.NoteFailure();
    if (IsHopeless() || IsFull() || Clock::now() > until) return false;
  }
  return true;
}

bool Pipeline::IsHopeless() const {
  switch (error.error_code()) {
    case StatusCode::UNAVAILABLE:
    case StatusCode::INTERNAL:
    case StatusCode::CANCELLED:
    case StatusCode::UNKNOWN:
    case StatusCode::DEADLINE_EXCEEDED:
    case StatusCode::RESOURCE_EXHAUSTED:
      return false;
    default:
      return true;
  }
}

bool Pipeline::IsFull() const {
  return error.error_code() == StatusCode::RESOURCE_EXHAUSTED &&
         replicas_.failures >= replicas_.size();
}

void Pipeline::GiveUp(Flight& flight) {
  ledger_.PrepareUndo(flight.report);
  flight.is_given_up = true;
  flight.is_late = flight.is_sent;
  late_ += flight.is_late;
  given_up_ = std::min(given_up_ + 1, kMostGivenUp);
  if (flight.is_sent) return;
  ledger_.DateFeedback(flight.report.mutable_harq());
  flight.report.mutable_srs()->DeleteSubrange(0,
                                              flight.report.srs_size());  // large, and soon stale
}

// A replica that hangs must leave time for another. One that is only slow gets longer.
Clock::duration Pipeline::Patience() const {
  const Clock::duration share = options_.timeout / (replicas_.size() > 1 ? 2 : 1);
  const Clock::duration least = kLeastPatience * (1 << std::min(hangs_, kMostDoublings));
  return given_up_ < kMostGivenUp ? std::max(share, least) : least;
}

void Pipeline::Open() {
  const std::optional<std::string> path = LocalPath(replicas_.address());
  awaits_greeting_ = path.has_value();
  if (path) {
    stream_ = std::make_unique<LocalStream>(*path);
    v1::ScheduleRequest request;
    request.set_run_cell(true);
    stream_->Send(request);
  } else {
    const auto channel = Connect(replicas_.address(), options_.credentials, false);
    stream_ = std::make_unique<GrpcStream>(channel, kRun);
  }
  ++streams_;
  has_answered_ = false;
  if (ledger_.config) {
    unsent_.push_back(std::make_shared<Flight>(Flight{ledger_.Opening()}));
    unsent_.back()->is_given_up = unsent_.back()->is_opening = true;
  }
  unsent_.insert(unsent_.end(), awaited.begin(), awaited.end());
}

void Pipeline::Send() {
  for (; stream_ && !unsent_.empty() && !late_; unsent_.pop_front()) {
    Flight& flight = *unsent_.front();
    if (flight.is_given_up || not_sent_.ue_size()) Alter(flight);
    if (unanswered_.empty()) {
      silence_ = {};
      looked_at_ = Clock::now();
    }
    flight.is_sent = true;
    unanswered_.push_back(unsent_.front());
    stream_->Send(flight.altered ? *flight.altered : flight.report);
  }
}

void Pipeline::Alter(Flight& flight) {
  v1::SlotReport& report = flight.altered.emplace(flight.report);
  if (flight.is_given_up) {
    report.clear_downlink();
    report.clear_srs_ports();
    report.clear_explain();
  }
  if (not_sent_.ue_size()) {
    ledger_.DateFeedback(report.mutable_harq());
    not_sent_.MergeFrom(report.harq());
    *report.mutable_harq() = std::exchange(not_sent_, {});
  }
}

grpc::Status Pipeline::Listen(Clock::time_point until, bool* has_answer) {
  Send();
  const Clock::time_point hung_at = looked_at_ + Patience() - silence_;
  const Clock::time_point stop = std::min(until, hung_at);
  Stream::Event event;
  do {
    event = stream_->Await(stop);
  } while (event == Stream::Event::kNothing && Clock::now() < stop);
  const Clock::time_point now = Clock::now();
  silence_ += now - std::exchange(looked_at_, now);
  *has_answer = event == Stream::Event::kAnswer;
  if (*has_answer) return awaits_greeting_ ? TakeGreeting() : Take();
  if (event == Stream::Event::kBroken) {
    return stream_->status.error_code() == StatusCode::UNIMPLEMENTED ? NoCells() : stream_->status;
  }
  if (now < hung_at) return grpc::Status::OK;
  ++hangs_;
  return TooLate();
}

// A server that will run the cell answers with an empty message.
grpc::Status Pipeline::TakeGreeting() {
  awaits_greeting_ = false;
  if (stream_->answer.empty()) return grpc::Status::OK;
  v1::ScheduleResponse response;
  const bool is_refusal = response.ParseFromString(stream_->answer) && IsLastWord(response);
  return is_refusal ? RefusalOf(response) : NoCells();
}

grpc::Status Pipeline::Take() {
  v1::SlotSchedule answer;
  if (!answer.ParseFromString(stream_->answer)) return Stranger();
  bool has_no_room = !has_answered_ && answer.error().code() == StatusCode::RESOURCE_EXHAUSTED;
  if (has_no_room && replicas_.failures + 1 >= replicas_.size()) {
    has_no_room = !ledger_.HasGrownUnchecked();  // the cell as it was may still fit
  }
  if (has_no_room || IsLastWord(answer)) return RefusalOf(answer);
  if (unanswered_.empty()) return Stranger();
  const std::shared_ptr<Flight> flight = unanswered_.front();
  unanswered_.pop_front();
  flight->answer = std::move(answer);
  has_answered_ = true;
  replicas_.failures = hangs_ = given_up_ = 0;
  silence_ = {};
  if (options_.on_schedule) {
    options_.on_schedule(streams_, flight->altered ? *flight->altered : flight->report,
                         *flight->answer);
  }
  if (flight->answer->has_error() && (flight->is_given_up || flight->altered)) {
    StartOver(*flight);
  } else if (flight->is_given_up) {
    TakeLate(*flight);
  }
  return grpc::Status::OK;
}

// The replica has refused what the ledger holds, so the two disagree.
void Pipeline::StartOver(const Flight& refused) {
  if (refused.is_opening && refused.report.csi_size()) {
    ledger_.ForgetCsi();  // which may be the bad part, and soon comes again
  } else if (refused.is_given_up) {
    late_refusals.push_back({refused.report, RefusalOf(*refused.answer)});
    if (!ledger_.Settle(refused.report, false) && refused.is_opening) ledger_.ForgetCell();
  }
  Close();
}

void Pipeline::TakeLate(const Flight& flight) {
  const v1::SlotSchedule& answer = *flight.answer;
  late_ -= flight.is_late;
  ledger_.Settle(flight.report, true);
  for (const FeedbackRow& row : RowsOf(answer.abandoned())) ledger_.Lose({row.ue, row.process});
  const v1::Pdsch& pdsch = answer.pdsch();
  for (int row = 0; row < std::min(pdsch.ue_size(), pdsch.process_size()); ++row) {
    AddRow(&not_sent_, pdsch.ue(row), pdsch.process(row), v1::HARQ_RESULT_NOT_SENT, answer.slot());
  }
}

void Pipeline::Close() {
  stream_.reset();
  late_ = 0;
  unsent_.clear();
  unanswered_.clear();
  not_sent_.Clear();
  for (const std::shared_ptr<Flight>& flight : awaited) *flight = {std::move(flight->report)};
  ledger_.LoseAll();
}

}  // namespace dca::cell
