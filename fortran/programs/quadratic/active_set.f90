!> The active constraints of the dual method, and the factors that it updates (Goldfarb and Idnani
!> 1983, section 4). With the q active normals as the columns of N, the basis J = [J1 J2] and the
!> upper triangle R satisfy J'HJ = I, J1'N = R and J2'N = 0. So J2 spans the moves that keep the
!> active constraints, and every system with H and N takes O(n^2).
module thalweg_qp_active_set
    use thalweg_blas, only: drot, dtrsv
    use thalweg_kinds, only: dp, is_finite
    use thalweg_qp_constraints, only: inactive, qp_constraints
    use thalweg_qp_hessian, only: qp_hessian
    use thalweg_qp_products, only: add_to_columns, combine_columns, dot_columns
    use thalweg_rotations, only: make_rotation
    use thalweg_triangular, only: solve_upper_transposed
    use thalweg_vectors, only: norm
    implicit none
    private

    !> From this order the BLAS solves with R sooner than plain loops do (measured).
    integer, parameter :: least_blas_order = 64

    type, public :: active_constraint
        integer :: index
        !> The sign that the multiplier must have, or 0 for an equality.
        real(dp) :: sense
        real(dp) :: limit, multiplier
        !> A bound on the length of J' times the normal, and the scale of the rounding in it.
        real(dp) :: reach
    end type active_constraint

    type, public :: active_set
        integer :: n = 0, count = 0
        type(active_constraint), allocatable :: members(:)
        !> For every constraint: at_lower, inactive or at_upper.
        integer, allocatable :: sides(:)
        real(dp), allocatable :: basis(:, :), triangle(:, :)
        !> The lengths of the rows of J, which no update changes: the natural units of x.
        real(dp), allocatable :: spread(:)
        !> Updates since the factors were formed.
        integer :: age = 0

        ! What `project` finds for a normal a, which it splits as a = H primal + N dual.
        real(dp), allocatable :: primal(:), dual(:)
        !> The length of J2'a, which is zero if a depends on the active normals; the reach of a;
        !> and that of a and N dual together, to which the error in `freedom` is proportional.
        real(dp) :: freedom = 0, reach = 0, total_reach = 0
        real(dp), allocatable, private :: image(:)
    contains
        procedure, non_overridable :: prepare, clear, factorize, form_basis, project, add, drop
        procedure, non_overridable :: keep_guessed, worst_sign, find_blocking
        procedure, non_overridable :: solve_conditions, solve_on_face
    end type active_set

contains

    !> A caller that has factored H already may first move the factor into `triangle`.
    pure subroutine prepare(self, n, max_rows, stat)
        class(active_set), intent(inout) :: self
        integer, intent(in) :: n, max_rows
        integer, intent(out) :: stat

        self%n = n
        allocate (self%members(n), self%sides(n + max_rows), self%basis(n, n), self%spread(n), &
            self%primal(n), self%dual(n), self%image(n), stat=stat)
        if (stat /= 0) return
        if (.not. allocated(self%triangle)) allocate (self%triangle(n, n), stat=stat)
        if (stat == 0) call clear(self)
    end subroutine prepare

    !> Make every constraint inactive. J remains a valid basis.
    pure subroutine clear(self)
        class(active_set), intent(inout) :: self
        self%count = 0
        self%sides(:) = inactive
    end subroutine clear

    !> Start afresh, with nothing active, if the Hessian is positive definite.
    pure subroutine factorize(self, hessian, definite)
        class(active_set), intent(inout) :: self
        type(qp_hessian), intent(in) :: hessian
        logical, intent(out) :: definite

        call clear(self)
        self%age = 0
        call hessian%factorize(self%triangle, definite)
        if (definite) call form_basis(self, hessian)
    end subroutine factorize

    !> The second half of that, once `triangle` holds the Cholesky factor.
    pure subroutine form_basis(self, hessian)
        class(active_set), intent(inout) :: self
        type(qp_hessian), intent(in) :: hessian
        integer :: j

        call hessian%invert_factor(self%triangle, self%basis)
        self%spread(:) = 0
        do j = 1, self%n
            self%spread(:j) = self%spread(:j) + self%basis(:j, j)**2
        end do
        self%spread(:) = sqrt(self%spread)
    end subroutine form_basis

    !> Split the normal of constraint k. Raising its multiplier by t then moves x by t primal, and
    !> lowers the multipliers of the active constraints by t dual.
    pure subroutine project(self, constraints, k)
        class(active_set), intent(inout) :: self
        type(qp_constraints), intent(in) :: constraints
        integer, intent(in) :: k
        integer :: n, q

        n = self%n
        q = self%count
        call constraints%transform(k, self%basis, self%image)
        self%dual(:q) = self%image(:q)
        call solve_triangle(n, q, self%triangle, self%dual)
        call combine_columns(n, n - q, self%basis(:, q + 1:), self%image(q + 1:), self%primal)
        self%freedom = norm(n - q, self%image(q + 1:))
        self%reach = constraints%magnitude(k, self%spread)
        self%total_reach = self%reach + sum(abs(self%dual(:q))*self%members(:q)%reach)
    end subroutine project

    !> Add constraint k, which was the last to be projected. One reflection of J2 gathers the
    !> whole of J2'a in its first column, at half the cost of the rotations that would.
    pure subroutine add(self, constraints, k, side, multiplier)
        class(active_set), intent(inout) :: self
        type(qp_constraints), intent(in) :: constraints
        integer, intent(in) :: k, side
        real(dp), intent(in) :: multiplier
        real(dp) :: pivot
        integer :: n, q

        n = self%n
        q = self%count + 1
        call lead_with_largest(n, n - q + 1, self%basis(:, q:), self%image(q:))
        pivot = -sign(self%freedom, self%image(q))
        call reflect_first(n, self%basis(:, q), self%primal, 1/pivot, 1/(self%image(q) - pivot))
        call add_to_columns(n, n - q, self%basis(:, q + 1:), self%primal, self%image(q + 1:))
        self%triangle(:q - 1, q) = self%image(:q - 1)
        self%triangle(q, q) = pivot

        self%count = q
        self%age = self%age + 1
        self%members(q) = active_constraint(k, 0, 0, multiplier, self%reach)
        call activate(self, constraints, q, side)
    end subroutine add

    !> The reflection turns the first column of J2 into a multiple of `primal`, which is replaced
    !> by the vector that it adds to each other column, per unit of that column's part in J2'a.
    pure subroutine reflect_first(n, column, primal, to_column, to_others)
        integer, value :: n
        real(dp), intent(inout) :: column(n), primal(n)
        real(dp), value :: to_column, to_others
        real(dp) :: reflected
        integer :: i

        do i = 1, n
            reflected = to_column*primal(i)
            primal(i) = to_others*(reflected - column(i))
            column(i) = reflected
        end do
    end subroutine reflect_first

    !> Pivoting on the largest element keeps a reflection accurate when the columns differ greatly
    !> in length (Powell and Reid 1969), and leaves alone those that it need not touch.
    pure subroutine lead_with_largest(n, columns, block, image)
        integer, value :: n, columns
        real(dp), intent(inout) :: block(n, columns), image(columns)
        ! An exchange gains nothing unless the elements differ by more than this factor.
        real(dp), parameter :: tolerated = 16
        real(dp) :: held
        integer :: i, largest

        largest = 1
        held = tolerated*abs(image(1))
        do i = 2, columns
            if (abs(image(i)) > held) largest = i
            held = max(held, abs(image(i)))
        end do
        if (largest == 1) return
        held = image(1)
        image(1) = image(largest)
        image(largest) = held
        do i = 1, n
            held = block(i, 1)
            block(i, 1) = block(i, largest)
            block(i, largest) = held
        end do
    end subroutine lead_with_largest

    !> Hold the member in a given place at the present limit on one of its sides.
    pure subroutine activate(self, constraints, place, side)
        type(active_set), intent(inout) :: self
        type(qp_constraints), intent(in) :: constraints
        integer, intent(in) :: place, side
        integer :: k

        k = self%members(place)%index
        self%sides(k) = side
        self%members(place)%limit = constraints%limit(k, side)
        self%members(place)%sense = merge(0, -side, constraints%is_equality(k))
    end subroutine activate

    !> Drop the member in a given place. Rotations restore the triangle that lost a column.
    pure subroutine drop(self, place)
        class(active_set), intent(inout) :: self
        integer, intent(in) :: place
        real(dp) :: c, s
        integer :: j, n, q

        n = self%n
        q = self%count - 1
        self%count = q
        self%age = self%age + 1
        self%sides(self%members(place)%index) = inactive
        do j = place, q
            self%members(j) = self%members(j + 1)
            self%triangle(:j + 1, j) = self%triangle(:j + 1, j + 1)
        end do
        do j = place, q
            call make_rotation(self%triangle(j, j), self%triangle(j + 1, j), c, s)
            call drot(q - j, self%triangle(j, j + 1), n, self%triangle(j + 1, j + 1), n, c, s)
            call drot(n, self%basis(:, j), 1, self%basis(:, j + 1), 1, c, s)
        end do
    end subroutine drop

    !> Of the constraints left active by the last solve, keep those that the guess names.
    pure subroutine keep_guessed(self, constraints, guess)
        class(active_set), intent(inout) :: self
        type(qp_constraints), intent(in) :: constraints
        integer, intent(in) :: guess(:)
        integer :: k, place

        do place = self%count, 1, -1
            k = self%members(place)%index
            if (guess(k) /= inactive .and. is_finite(constraints%limit(k, guess(k)))) then
                call activate(self, constraints, place, sign(1, guess(k)))
            else
                call self%drop(place)
            end if
        end do
    end subroutine keep_guessed

    !> The place of the multiplier whose sign is most wrong, or 0 if none is beyond rounding, with
    !> forces measured either as they stand or in the natural units.
    pure integer function worst_sign(self, constraints, allowance) result(worst)
        class(active_set), intent(in) :: self
        type(qp_constraints), intent(in) :: constraints
        real(dp), intent(in) :: allowance
        real(dp) :: largest(2), fraction, worst_fraction
        integer :: place

        worst = 0
        associate (members => self%members(:self%count))
            if (.not. any(members%sense*members%multiplier < 0)) return
            largest = tiny(1.0_dp)
            do place = 1, size(members)
                largest = max(largest, abs(members(place)%multiplier)*lengths(place))
            end do
            worst_fraction = allowance
            do place = 1, size(members)
                fraction = -members(place)%sense*members(place)%multiplier
                if (fraction > 0) fraction = maxval(fraction*lengths(place)/largest)
                if (.not. fraction > worst_fraction) cycle
                worst = place
                worst_fraction = fraction
            end do
        end associate
    contains
        pure function lengths(at)
            integer, intent(in) :: at
            real(dp) :: lengths(2)
            lengths = [constraints%length(self%members(at)%index), self%members(at)%reach]
        end function lengths
    end function worst_sign

    !> Shorten the step to where the first multiplier reaches zero, and give its place, or 0.
    !> A rate of change that is relatively no more than `rounding` counts as none.
    pure subroutine find_blocking(self, side, rounding, step, blocking)
        class(active_set), intent(in) :: self
        integer, intent(in) :: side
        real(dp), intent(in) :: rounding
        real(dp), intent(inout) :: step
        integer, intent(out) :: blocking
        real(dp) :: rate, room
        integer :: place

        blocking = 0
        do place = 1, self%count
            associate (member => self%members(place))
                rate = -side*member%sense*self%dual(place)
                room = max(member%sense*member%multiplier, 0.0_dp)
                if (.not. room < step*rate) cycle
                if (.not. rate*member%reach > rounding*self%total_reach) cycle
            end associate
            step = room/rate
            blocking = place
        end do
    end subroutine find_blocking

    !> Solve H primal - N dual = force and N'primal = gaps, where `dual` holds the gaps on entry.
    !> The move along J2 is left out if its length is no more than `negligible`.
    pure subroutine solve_conditions(self, force, negligible)
        class(active_set), intent(inout) :: self
        real(dp), intent(in) :: force(self%n), negligible
        real(dp) :: held
        integer :: j, n, q

        n = self%n
        q = self%count
        call solve_upper_transposed(q, self%triangle, self%dual)
        call dot_columns(n, n, self%basis, force, self%image)
        do j = 1, q
            held = self%dual(j)
            self%dual(j) = held - self%image(j)
            self%image(j) = held
        end do
        call solve_triangle(n, q, self%triangle, self%dual)
        if (negligible > 0) then
            if (norm(n - q, self%image(q + 1:)) <= negligible) self%image(q + 1:) = 0
        end if
        call combine_columns(n, n, self%basis, self%image, self%primal)
    end subroutine solve_conditions

    !> The move J2 J2' force: the response to a force, among moves that keep the active constraints.
    pure subroutine solve_on_face(self, force, move)
        class(active_set), intent(inout) :: self
        real(dp), intent(in) :: force(self%n)
        real(dp), intent(out) :: move(self%n)
        integer :: n, q

        n = self%n
        q = self%count
        call dot_columns(n, n - q, self%basis(:, q + 1:), force, self%image)
        call combine_columns(n, n - q, self%basis(:, q + 1:), self%image, move)
    end subroutine solve_on_face

    pure subroutine solve_triangle(n, q, triangle, x)
        integer, value :: n, q
        real(dp), intent(in) :: triangle(n, q)
        real(dp), intent(inout) :: x(q)
        real(dp) :: next, solved
        integer :: i, j

        if (q >= least_blas_order) call dtrsv("U", "N", "N", q, triangle, n, x, 1)
        if (q >= least_blas_order .or. q == 0) return
        ! The chain from one unknown to the next stays in registers, and holds no division.
        next = x(q)
        do j = q, 2, -1
            solved = next*(1/triangle(j, j))
            x(j) = solved
            next = x(j - 1) - solved*triangle(j - 1, j)
            do i = 1, j - 2
                x(i) = x(i) - solved*triangle(i, j)
            end do
        end do
        x(1) = next*(1/triangle(1, 1))
    end subroutine solve_triangle

end module thalweg_qp_active_set
