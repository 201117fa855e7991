# A bootstrap node and two members, on a network of their own:
#
#   docker compose -f deploy/docker/compose.yml up --build --detach
#   docker compose -f deploy/docker/compose.yml exec alice bftlog append hello
#   docker compose -f deploy/docker/compose.yml exec bob bftlog frontier

x-node: &node
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  seed:
    <<: *node
    command: [run]
    volumes: ["seed:/var/lib/bftlog"]
  alice:
    <<: *node
    command: [run, --bootstrap, "seed:7654"]
    volumes: ["alice:/var/lib/bftlog"]
  bob:
    <<: *node
    command: [run, --bootstrap, "seed:7654"]
    volumes: ["bob:/var/lib/bftlog"]

volumes:
  seed:
  alice:
  bob:
