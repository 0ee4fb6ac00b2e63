#include "grpc_stream.h"

namespace dca {
namespace {

using namespace std::chrono_literals;

// Cells spread out by each picking one of a name's addresses at random; a gRPC that is too old to
// shuffle takes the first. A spare goes to whichever connects first, which a frozen one never does.
constexpr char kAtRandom[] =
    R"({"loadBalancingConfig": [{"pick_first": {"shuffleAddressList": true}}]})";
constexpr char kFirstToConnect[] = R"({"loadBalancingConfig": [{"round_robin": {}}]})";

// gRPC rounds a wait up to whole milliseconds, so the last of the time is polled.
gpr_timespec WaitWithin(Clock::time_point until) {
  const auto wait = std::chrono::floor<std::chrono::milliseconds>(until - Clock::now() - 1ms);
  if (wait <= 0ms) return gpr_inf_past(GPR_CLOCK_MONOTONIC);
  return gpr_time_from_millis(wait.count(), GPR_TIMESPAN);
}

}  // namespace

std::shared_ptr<grpc::Channel> Connect(const std::string& address,
                                       const std::shared_ptr<grpc::ChannelCredentials>& credentials,
                                       bool is_spare) {
  grpc::ChannelArguments arguments;
  arguments.SetServiceConfigJSON(is_spare ? kFirstToConnect : kAtRandom);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);  // even loopback would go to a proxy
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);  // gRPC's own cap is two minutes
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 10000);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, 5000);
  arguments.SetInt("grpc.http2.ping_timeout_ms", 5000);  // the same, for a newer gRPC
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  arguments.SetMaxReceiveMessageSize(kMostAnswerBytes);
  return grpc::CreateCustomChannel(address, credentials, arguments);
}

GrpcStream::GrpcStream(const std::shared_ptr<grpc::Channel>& channel, const char* method)
    : method_(method), stub_(channel), call_(stub_.PrepareCall(&context_, method_, &events_)) {
  call_->StartCall(&starting_);
}

GrpcStream::~GrpcStream() {
  context_.TryCancel();
  void* tag;
  bool ok;
  while ((starting_ || greeting_ || writing_ || reading_ || finishing_) &&
         events_.Next(&tag, &ok)) {
    *static_cast<bool*>(tag) = false;
  }
  events_.Shutdown();
  while (events_.Next(&tag, &ok)) {
  }
}

void GrpcStream::Send(const google::protobuf::MessageLite& message) {
  const grpc::Slice slice(message.SerializeAsString());
  unsent_.emplace_back(&slice, 1);
  do {
    StartOperations();
  } while (!unsent_.empty() && CompleteOperation(gpr_inf_past(GPR_CLOCK_MONOTONIC)));
}

Stream::Event GrpcStream::Await(Clock::time_point until) {
  for (gpr_timespec wait = WaitWithin(until); !has_answer_ && !has_ended_;) {
    StartOperations();
    if (!CompleteOperation(wait)) return Event::kNothing;
    wait = gpr_inf_past(GPR_CLOCK_MONOTONIC);
  }
  if (has_answer_) {
    TakeAnswer();
    return Event::kAnswer;
  }
  if (status.ok()) status = {grpc::StatusCode::UNAVAILABLE, "the stream ended"};
  return Event::kBroken;
}

void GrpcStream::StartOperations() {
  if (CanWrite() && !unsent_.empty()) {
    writing_ = true;
    call_->Write(unsent_.front(), &writing_);
    unsent_.pop_front();
  }
  if (!is_broken_ && is_greeted && !reading_ && !has_answer_) {
    reading_ = true;
    call_->Read(&received_, &reading_);
  }
  if (is_broken_ && !greeting_ && !writing_ && !reading_ && !finishing_ && !has_ended_) {
    finishing_ = true;
    call_->Finish(&status, &finishing_);
  }
}

bool GrpcStream::CompleteOperation(gpr_timespec wait) {
  void* tag;
  bool ok;
  if (events_.AsyncNext(&tag, &ok, wait) != grpc::CompletionQueue::GOT_EVENT) return false;
  *static_cast<bool*>(tag) = false;
  is_broken_ |= !ok;
  is_greeted |= ok && tag == &greeting_;
  has_answer_ |= ok && tag == &reading_;
  has_ended_ |= tag == &finishing_;
  if (ok && tag == &starting_) {
    greeting_ = true;
    call_->ReadInitialMetadata(&greeting_);
  }
  return true;
}

void GrpcStream::TakeAnswer() {
  std::vector<grpc::Slice> slices;
  has_answer_ = false;
  answer.clear();
  if (!received_.Dump(&slices).ok()) return;
  for (const grpc::Slice& slice : slices) answer.append(slice.begin(), slice.end());
}

}  // namespace dca
