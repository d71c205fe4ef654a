!> The coordinates u in which the trust region is a ball: x = centre + (axes)u. Fixed variables have
!> no axis. The axes turn and stretch until the curvature is alike along all of them, so that the
!> models learn as well in a narrow valley as in a round bowl. That saves a fifth of the calls on
!> problems with only bounds.
module thalweg_frame
    use thalweg_blas, only: dgemm, dgemv
    use thalweg_kinds, only: dp
    use thalweg_lapack, only: dsyev
    implicit none
    private
    public :: diagonalize

    type, public :: frame
        !> The numbers of variables and of axes.
        integer :: n = 0, k = 0
        real(dp), allocatable :: axes(:, :), inverse(:, :)
        !> The length of each variable's axis when the frame was last reset.
        real(dp), allocatable :: scale(:)
        !> The last change: the old coordinates are (change) times the new.
        real(dp), allocatable :: change(:, :)
        real(dp), allocatable, private :: turned(:, :), stretch(:), work(:)
    contains
        procedure, non_overridable :: prepare, reset, adapt, displace, extent
    end type frame

contains

    !> Replace a symmetric matrix by its eigenvectors. The eigenvalues ascend.
    pure subroutine diagonalize(a, values, work, failed)
        real(dp), intent(inout), contiguous :: a(:, :)
        real(dp), intent(out), contiguous :: values(:), work(:)
        logical, intent(out) :: failed
        integer :: info

        failed = .not. all(abs(a) <= huge(a))
        if (failed) return
        call dsyev("V", "L", size(values), a, size(a, 1), values, work, size(work), info)
        failed = info /= 0
    end subroutine diagonalize

    subroutine prepare(self, n, k, stat)
        class(frame), intent(inout) :: self
        integer, intent(in) :: n, k
        integer, intent(out) :: stat

        self%n = n
        self%k = k
        allocate (self%axes(n, k), self%inverse(k, n), self%scale(n), self%change(k, k), &
            self%turned(n, k), self%stretch(k), self%work(3*k), source=0.0_dp, stat=stat)
    end subroutine prepare

    !> Lay an axis of length `scale` along each variable that is `free`.
    pure subroutine reset(self, free)
        class(frame), intent(inout) :: self
        logical, intent(in) :: free(:)
        integer :: j, axis

        self%axes(:, :) = 0
        self%inverse(:, :) = 0
        axis = 0
        do j = 1, self%n
            if (.not. free(j)) cycle
            axis = axis + 1
            self%axes(j, axis) = self%scale(j)
            self%inverse(axis, j) = 1/self%scale(j)
        end do
    end subroutine reset

    !> Add to x the move that has the coordinates length*u.
    pure subroutine displace(self, length, u, x)
        class(frame), intent(in) :: self
        real(dp), intent(in) :: length
        real(dp), intent(in), contiguous :: u(:)
        real(dp), intent(inout), contiguous :: x(:)
        integer :: j

        do j = 1, self%n
            x(j) = x(j) + length*dot_product(self%axes(j, :), u)
        end do
    end subroutine displace

    !> How far variable j can move within the unit ball.
    pure real(dp) function extent(self, j)
        class(frame), intent(in) :: self
        integer, intent(in) :: j
        extent = norm2(self%axes(j, :))
    end function extent

    !> Go part of the way to the frame in which the matrix whose square is in `change` would be a
    !> multiple of the identity. Curvature below `floor` does not count, and no axis grows to move
    !> a variable by more than its `reach`.
    subroutine adapt(self, floor, reach, failed)
        class(frame), intent(inout) :: self
        real(dp), intent(in) :: floor, reach(:)
        logical, intent(out) :: failed
        ! The whole way would be the power 1/2, and would trust the models too far.
        real(dp), parameter :: rate = 0.15_dp, most = 2, flattest = 1.0e-3_dp
        real(dp) :: mean
        integer :: i, j

        associate (n => self%n, k => self%k, stretch => self%stretch)
            call diagonalize(self%change, stretch, self%work, failed)
            if (.not. failed) failed = .not. stretch(k) + floor > 0
            if (failed) return
            call dgemm("N", "N", n, k, k, 1.0_dp, self%axes, n, self%change, k, 0.0_dp, &
                self%turned, n)
            stretch = sqrt(max(stretch, 0.0_dp)) + floor
            stretch = log(max(stretch/stretch(k), flattest))
            mean = sum(stretch)/k
            stretch = max(1/most, min(most, exp(rate*(mean - stretch))))
            do i = 1, k
                stretch(i) = max(1/most, min(stretch(i), &
                    1/maxval(abs(self%turned(:, i))/reach, reach > 0)))
                self%axes(:, i) = stretch(i)*self%turned(:, i)
            end do
            do j = 1, n
                call dgemv("T", k, k, 1.0_dp, self%change, k, self%inverse(:, j), 1, 0.0_dp, &
                    self%work, 1)
                self%inverse(:, j) = self%work(:k)/stretch
            end do
            do i = 1, k
                self%change(:, i) = stretch(i)*self%change(:, i)
            end do
        end associate
    end subroutine adapt

end module thalweg_frame
