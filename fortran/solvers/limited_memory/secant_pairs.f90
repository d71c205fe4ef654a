!> An inverse Hessian held as a diagonal and a few BFGS updates of it, each a step s and the change
!> y in the gradient (Nocedal 1980). Variables can be held: the pairs are then cut down to the rest,
!> for which they are still exact if the held ones did not move.
!>
!> With many variables the time goes in reading memory. So each sweep does all that it can with a
!> strip while that is in the cache, and skips strips in which every variable is held.
module thalweg_secant_pairs
    use thalweg_kinds, only: dp, eps, is_finite, sp
    use thalweg_outcome, only: solver_outcome
    use thalweg_vectors, only: dot
    implicit none
    private

    integer, parameter :: strip = 256

    type, public :: secant_pairs
        !> Column k of each is the pair in slot k. The owner provides their storage.
        real(dp), pointer, contiguous :: s(:, :) => null(), y(:, :) => null()
        !> The slots in use are order(:count), from the oldest pair to the newest.
        integer, allocatable :: order(:)
        integer :: count = 0
        !> The matrix D that the pairs update is level*diagonal.
        real(dp), allocatable :: diagonal(:)
        real(dp) :: level = 1
        !> 1 for a free variable and 0 for a held one. It is empty if there are no bounds.
        real(sp), allocatable :: free(:)
        integer, allocatable, private :: held_in_strip(:)
        !> For each slot, s'y over the free variables, and a bound on its rounding errors.
        real(dp), allocatable, private :: curvature(:), doubt(:), weight(:)
        !> y'Dy and s'inv(D)s for the newest pair, over the free variables.
        real(dp), private :: y_squared = 0, s_squared = 0
    contains
        procedure, non_overridable :: prepare, toggle, add, rescale, refine_diagonal
        procedure, non_overridable :: inner, descend
    end type secant_pairs

contains

    !> `storage` has the shape (n, slots, 2), and must outlive the pairs.
    subroutine prepare(self, storage, bounded, outcome)
        class(secant_pairs), intent(inout) :: self
        real(dp), intent(inout), contiguous, target :: storage(:, :, :)
        logical, intent(in) :: bounded
        class(solver_outcome), intent(inout) :: outcome
        integer :: n, slots, k, stat

        n = size(storage, 1)
        slots = size(storage, 2)
        self%s => storage(:, :, 1)
        self%y => storage(:, :, 2)
        allocate (self%order(slots), self%diagonal(n), self%free(merge(n, 0, bounded)), &
            self%held_in_strip((n - 1)/strip + 1), self%curvature(slots), self%doubt(slots), &
            self%weight(slots), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        self%free(:) = 1
        self%held_in_strip(:) = 0
        do k = 1, slots
            self%order(k) = k
        end do
    end subroutine prepare

    !> Hold variable j if it is free, and free it if it is held.
    subroutine toggle(self, j)
        class(secant_pairs), intent(inout) :: self
        integer, intent(in) :: j
        real(dp) :: term
        integer :: change, i, k

        change = merge(-1, 1, self%free(j) > 0)
        self%free(j) = 1 - self%free(j)
        self%held_in_strip((j - 1)/strip + 1) = self%held_in_strip((j - 1)/strip + 1) - change
        do i = 1, self%count
            k = self%order(i)
            term = self%s(j, k)*self%y(j, k)
            self%curvature(k) = self%curvature(k) + change*term
            self%doubt(k) = self%doubt(k) + sqrt(eps)*abs(term)
        end do
    end subroutine toggle

    !> Make a step and its gradients the newest pair. If the slots are full, it replaces the pair in
    !> place `victim` of the order. False, and it is dropped, if it met no positive curvature.
    logical function add(self, step, old_gradient, new_gradient, victim) result(kept)
        class(secant_pairs), intent(inout) :: self
        real(dp), intent(in), contiguous :: step(:), old_gradient(:), new_gradient(:)
        integer, intent(in) :: victim
        real(dp) :: s(strip), y(strip), scaled(strip), sums(3)
        integer :: first, last, i, k, m

        if (self%count == size(self%order)) then
            k = self%order(victim)
            do i = victim, self%count - 1
                self%order(i) = self%order(i + 1)
            end do
            self%order(self%count) = k
            self%count = self%count - 1
        end if
        k = self%order(self%count + 1)
        sums = 0
        do first = 1, size(step), strip
            m = min(strip, size(step) - first + 1)
            last = first + m - 1
            s(:m) = step(first:last)
            y(:m) = new_gradient(first:last) - old_gradient(first:last)
            self%s(first:last, k) = s(:m)
            self%y(first:last, k) = y(:m)
            if (.not. masked(self, first, m, s, y)) cycle
            sums(1) = sums(1) + dot(m, s, y)
            scaled(:m) = y(:m)*self%diagonal(first:last)
            sums(2) = sums(2) + dot(m, y, scaled)
            scaled(:m) = s(:m)/self%diagonal(first:last)
            sums(3) = sums(3) + dot(m, s, scaled)
        end do
        kept = all(sums > 0 .and. is_finite(sums))
        if (.not. kept) return
        self%count = self%count + 1
        self%curvature(k) = sums(1)
        self%doubt(k) = 0
        self%y_squared = sums(2)*self%level
        self%s_squared = sums(3)/self%level
    end function add

    !> Zero the held elements of two strips that begin at variable `first`. False if all are held.
    logical function masked(self, first, m, a, b) result(any_free)
        type(secant_pairs), intent(in) :: self
        integer, intent(in) :: first, m
        real(dp), intent(inout) :: a(m), b(m)

        associate (held => self%held_in_strip((first - 1)/strip + 1))
            any_free = held < m
            if (held == 0) return
        end associate
        a = a*self%free(first:first + m - 1)
        b = b*self%free(first:first + m - 1)
    end function masked

    !> Scale D to the curvature that the newest pair found (Shanno and Phua 1978).
    subroutine rescale(self)
        class(secant_pairs), intent(inout) :: self
        self%level = self%level*(self%curvature(self%order(self%count))/self%y_squared)
    end subroutine rescale

    !> Rescale D, replace its inverse by the diagonal of that matrix's BFGS update by the newest
    !> pair (Gilbert and Lemarechal 1989), and rescale again. So it learns each variable's scale.
    subroutine refine_diagonal(self)
        class(secant_pairs), intent(inout) :: self
        ! No update may cut a curvature to less than this share, which rounding could make zero.
        real(dp), parameter :: least_share = 1.0e-4_dp
        real(dp) :: s(strip), y(strip), d(strip), by_s, by_y, y_squared
        integer :: first, last, k, m

        k = self%order(self%count)
        by_s = 1/self%s_squared
        by_y = 1/self%y_squared
        y_squared = 0
        do first = 1, size(self%diagonal), strip
            m = min(strip, size(self%diagonal) - first + 1)
            last = first + m - 1
            s(:m) = self%s(first:last, k)
            y(:m) = self%y(first:last, k)
            d(:m) = self%level*self%diagonal(first:last)
            if (masked(self, first, m, s, y)) then
                d(:m) = d(:m)/max(least_share, 1 + by_y*d(:m)*y(:m)**2 - by_s*s(:m)**2/d(:m))
                s(:m) = d(:m)*y(:m)
                y_squared = y_squared + dot(m, s, y)
            end if
            self%diagonal(first:last) = d(:m)
        end do
        self%level = self%curvature(k)/y_squared
    end subroutine refine_diagonal

    !> u'Dv and u'Du, over the free variables.
    function inner(self, u, v) result(products)
        class(secant_pairs), intent(in) :: self
        real(dp), intent(in), contiguous :: u(:), v(:)
        real(dp) :: products(2), scaled(strip), other(strip)
        integer :: first, last, m

        products = 0
        do first = 1, size(u), strip
            m = min(strip, size(u) - first + 1)
            last = first + m - 1
            scaled(:m) = self%level*self%diagonal(first:last)*u(first:last)
            other(:m) = v(first:last)
            if (.not. masked(self, first, m, scaled, other)) cycle
            products = products + [dot(m, scaled, other), dot(m, scaled, u(first:last))]
        end do
    end function inner

    !> The quasi-Newton step in the free variables, by the two-loop recursion; 0 in the others.
    subroutine descend(self, gradient, step)
        class(secant_pairs), intent(inout) :: self
        real(dp), intent(in), contiguous, target :: gradient(:)
        real(dp), intent(out), contiguous :: step(:)
        real(dp), pointer, contiguous :: pending(:)
        real(dp) :: multiple, found
        logical :: scaled
        integer :: i, k

        ! Each sweep adds the multiple of a vector that the last one found, and finds the next.
        step = 0
        pending => gradient
        multiple = -1
        do i = self%count, 1, -1
            k = self%order(i)
            if (.not. self%curvature(k) > self%doubt(k)) cycle
            call sweep(self, step, multiple, pending, .false., found, self%s(:, k))
            self%weight(k) = found/self%curvature(k)
            multiple = -self%weight(k)
            pending => self%y(:, k)
        end do
        scaled = .false.
        do i = 1, self%count
            k = self%order(i)
            if (.not. self%curvature(k) > self%doubt(k)) cycle
            call sweep(self, step, multiple, pending, .not. scaled, found, self%y(:, k))
            multiple = self%weight(k) - found/self%curvature(k)
            pending => self%s(:, k)
            scaled = .true.
        end do
        call sweep(self, step, multiple, pending, .not. scaled, found)
    end subroutine descend

    !> Add a multiple of v to the free elements of q, multiply them by D if `scale`, and find their
    !> inner product with w.
    subroutine sweep(self, q, multiple, v, scale, found, w)
        type(secant_pairs), intent(in) :: self
        real(dp), intent(inout), contiguous :: q(:)
        real(dp), value :: multiple
        real(dp), intent(in), contiguous :: v(:)
        logical, intent(in) :: scale
        real(dp), intent(out) :: found
        real(dp), intent(in), contiguous, optional :: w(:)
        integer :: first, last, k

        found = 0
        do k = 1, size(self%held_in_strip)
            first = (k - 1)*strip + 1
            last = first + min(strip - 1, size(q) - first)
            if (self%held_in_strip(k) == 0) then
                q(first:last) = q(first:last) + multiple*v(first:last)
            else if (self%held_in_strip(k) <= last - first) then
                q(first:last) = q(first:last) + multiple*v(first:last)*self%free(first:last)
            else
                cycle
            end if
            if (scale) q(first:last) = q(first:last)*(self%level*self%diagonal(first:last))
            if (present(w)) found = found + dot(last - first + 1, q(first:last), w(first:last))
        end do
    end subroutine sweep

end module thalweg_secant_pairs
