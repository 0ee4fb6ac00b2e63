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

constexpr std::size_t kLongestPrefix = 10;
constexpr int kSendBufferBytes = 2 << 20;  // or what the system allows: a slot's SRS is large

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
    Break({grpc::StatusCode::UNAVAILABLE, "cannot connect to local:" + path + ": " + cause});
  }
  setsockopt(socket_, SOL_SOCKET, SO_SNDBUF, &kSendBufferBytes, sizeof kSendBufferBytes);
}

LocalStream::~LocalStream() {
  if (socket_ >= 0) close(socket_);
}

void LocalStream::Send(const google::protobuf::MessageLite& message) {
  const std::size_t size = message.ByteSizeLong(), end = unsent_.size();
  unsent_.resize(end + CodedOutputStream::VarintSize64(size) + size);
  auto* start = reinterpret_cast<std::uint8_t*>(unsent_.data()) + end;
  message.SerializeWithCachedSizesToArray(CodedOutputStream::WriteVarint64ToArray(size, start));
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
  char bytes[1 << 16];
  const ssize_t size = recv(socket_, bytes, sizeof bytes, 0);
  if (size < 0 && WouldBlock()) return Event::kNothing;
  if (size <= 0) return Break({grpc::StatusCode::UNAVAILABLE, "the stream ended"});
  received_.append(bytes, size);
  return Take();
}

Stream::Event LocalStream::Take() {
  CodedInputStream input(reinterpret_cast<const std::uint8_t*>(received_.data()), received_.size());
  std::uint64_t size = UINT64_MAX;
  const bool has_size = input.ReadVarint64(&size);
  if (!has_size && received_.size() < kLongestPrefix) return Event::kNothing;
  if (!has_size || size > kMostAnswerBytes) return Break(Stranger());
  const std::size_t start = input.CurrentPosition();
  if (received_.size() < start + size) return Event::kNothing;
  answer.assign(received_, start, size);
  received_.erase(0, start + size);
  return Event::kAnswer;
}

Stream::Event LocalStream::Break(grpc::Status cause) {
  status = std::move(cause);
  return Event::kBroken;
}

}  // namespace dca
