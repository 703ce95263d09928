/* getaddrinfo NAME 4|6|any: prints how many addresses the C library finds, or why it finds none. */
#define _GNU_SOURCE
#include <netdb.h>
#include <stdio.h>

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  int family = argv[2][0] == '4' ? AF_INET : argv[2][0] == '6' ? AF_INET6 : AF_UNSPEC;
  struct addrinfo hints = {.ai_family = family, .ai_socktype = SOCK_STREAM}, *found;
  int error = getaddrinfo(argv[1], NULL, &hints, &found);
  /* musl before 1.2.4 has no EAI_NODATA, which is -5 elsewhere. */
  if (error != 0) return puts(error == EAI_NONAME || error == -5 ? "none" : gai_strerror(error)) < 0;
  int count = 0;
  for (; found != NULL; found = found->ai_next) count++;
  return printf("%d\n", count) < 0;
}
