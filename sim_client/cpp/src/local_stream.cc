#include "local_stream.h"

#include <google/protobuf/io/coded_stream.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

namespace dca {
namespace {

using google::protobuf::io::CodedInputStream;
using google::protobuf::io::CodedOutputStream;

constexpr std::size_t kLongestPrefix = 10, kMostAnswerBytes = 64 << 20;
constexpr char kStranger[] = "the socket is no scheduler's --listen-local";

bool WouldBlock() { return errno == EAGAIN || errno == EINTR; }

}  // namespace

std::optional<std::string> LocalPath(const std::string& address) {
  constexpr std::size_t kScheme = sizeof "local:" - 1;
  if (address.rfind("local:", 0) != 0) return {};
  if (address.find_first_not_of("0123456789", kScheme) == std::string::npos) return {};
  return address.substr(kScheme);
}

LocalStream::LocalStream(const std::string& path)
    : socket_(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)) {
  is_greeted = true;  // no balancer stands between
  sockaddr_un name{AF_UNIX, {}};
  const bool fits = path.copy(name.sun_path, sizeof name.sun_path - 1) == path.size();
  if (!fits) errno = ENAMETOOLONG;
  if (!fits || socket_ < 0 || connect(socket_, reinterpret_cast<sockaddr*>(&name), sizeof name)) {
    const std::string cause = std::strerror(errno);
    Break(grpc::StatusCode::UNAVAILABLE, "cannot connect to local:" + path + ": " + cause);
  }
}

LocalStream::~LocalStream() {
  if (socket_ >= 0) close(socket_);
}

void LocalStream::Send(const v1::ScheduleRequest& request) {
  const std::size_t size = request.ByteSizeLong();
  unsent_.resize(CodedOutputStream::VarintSize64(size) + size);
  auto* start = reinterpret_cast<std::uint8_t*>(unsent_.data());
  request.SerializeWithCachedSizesToArray(CodedOutputStream::WriteVarint64ToArray(size, start));
  Flush();
}

void LocalStream::Flush() {
  const ssize_t sent = send(socket_, unsent_.data(), unsent_.size(), MSG_NOSIGNAL);
  if (sent >= 0) unsent_.erase(0, sent);
  if (sent < 0 && !WouldBlock()) unsent_.clear();  // reading will say why
}

Stream::Event LocalStream::Await(Clock::time_point until) {
  if (!status.ok()) return Event::kBroken;
  if (const Event event = Take(); event != Event::kNothing) return event;
  const std::int64_t wait_ns = std::max(std::chrono::nanoseconds(until - Clock::now()), {}).count();
  const timespec wait{wait_ns / 1'000'000'000, wait_ns % 1'000'000'000};
  pollfd watched{socket_, short(POLLIN | (unsent_.empty() ? 0 : POLLOUT)), 0};
  if (ppoll(&watched, 1, &wait, nullptr) <= 0) return Event::kNothing;
  if (watched.revents & POLLOUT) Flush();
  char bytes[1 << 14];
  const ssize_t size = recv(socket_, bytes, sizeof bytes, 0);
  if (size < 0 && WouldBlock()) return Event::kNothing;
  if (size <= 0) return Break(grpc::StatusCode::UNAVAILABLE, "the stream ended");
  received_.append(bytes, size);
  return Take();
}

Stream::Event LocalStream::Take() {
  CodedInputStream input(reinterpret_cast<const std::uint8_t*>(received_.data()), received_.size());
  std::uint64_t size = UINT64_MAX;
  const bool has_size = input.ReadVarint64(&size);
  if (!has_size && received_.size() < kLongestPrefix) return Event::kNothing;
  if (!has_size || size > kMostAnswerBytes) return Break(grpc::StatusCode::UNAVAILABLE, kStranger);
  const std::size_t start = input.CurrentPosition();
  if (received_.size() < start + size) return Event::kNothing;
  if (!answer.ParseFromArray(received_.data() + start, size) || !answer.result_case()) {
    return Break(grpc::StatusCode::UNAVAILABLE, kStranger);
  }
  received_.erase(0, start + size);
  if (!answer.has_error() || answer.compute_ns()) return Event::kAnswer;
  return Break(grpc::StatusCode(answer.error().code()), answer.error().message());
}

Stream::Event LocalStream::Break(grpc::StatusCode code, const std::string& cause) {
  status = {code, cause};
  return Event::kBroken;
}

}  // namespace dca
